package grant

import (
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// headerConditions are the conditions on what every reader is shown. Any other may name a hidden value.
var headerConditions = []string{"id", "name", "since", "until"}

// repeatsEvents reports whether a member of one of the log's own records may give away what an event hides.
// Such a record has no copy of that event's rules, and a stored one cannot be given other tags.
func repeatsEvents(recordName, parent, key string) bool {
	name := strings.TrimPrefix(recordName, ledger.OwnNamePrefix)
	switch {
	case name == "hold.names":
		return true
	case name == "hold.placed":
		return key == "resource_type"
	case strings.HasPrefix(name, "erasure."):
		return parent == "events" // they are one subject's
	case !strings.HasPrefix(name, "access."):
		return false
	case parent == "details":
		return key == "cursor" // it points at a match
	}
	return parent == "query" && !slices.Contains(headerConditions, key)
}
