package rule

import (
	"fmt"
	"slices"
	"strings"
)

// A Role is a meaning that an e11y tag gives to a field.
type Role uint8

// The roles. Time and Severity set the event's own.
const (
	Subject Role = iota
	Resource
	Idempotency
	Outcome
	Reason
	Time
	Severity

	// Roles is one more than the greatest Role.
	Roles
)

var roleNames = [Roles]string{"subject", "resource", "idempotency", "outcome", "reason", "time", "severity"}

func (r Role) String() string { return roleNames[r] }

// A RoleTag is a parsed e11y struct tag.
type RoleTag struct {
	Roles        []Role
	ResourceType string
}

// ParseRoles reads an e11y tag, such as "subject,resource=user".
func ParseRoles(text string) (RoleTag, error) {
	var tag RoleTag
	for part := range strings.SplitSeq(text, ",") {
		word, argument, hasArgument := strings.Cut(strings.TrimSpace(part), "=")
		i := slices.Index(roleNames[:], word)
		role := Role(i)
		switch {
		case i < 0:
			return RoleTag{}, fmt.Errorf("unknown role %.40q; use subject, resource=TYPE, idempotency, outcome, "+
				"reason, time or severity", word)
		case slices.Contains(tag.Roles, role):
			return RoleTag{}, fmt.Errorf("role %s appears twice; keep one", role)
		case role == Resource && CheckName(argument) != nil:
			return RoleTag{}, fmt.Errorf("%.40q needs the kind of resource, as in resource=order", part)
		case role == Resource:
			tag.ResourceType = argument
		case hasArgument:
			return RoleTag{}, fmt.Errorf("role %s takes no argument; remove %.40q", role, "="+argument)
		}
		tag.Roles = append(tag.Roles, role)
	}
	return tag, nil
}
