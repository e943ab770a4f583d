package ledger

import (
	"strings"
	"sync"

	"github.com/e11y-go/e11y/internal/snapshot"
)

var roleTapes = sync.Pool{New: func() any { return new(snapshot.Tape) }}

// ParseRoles reads those of a body. An export does so for every record, which is why it spares reflection.
func ParseRoles(text []byte) (roles Roles, err error) {
	if len(text) == 0 {
		return roles, nil
	}
	tape := roleTapes.Get().(*snapshot.Tape)
	defer roleTapes.Put(tape)
	defer tape.Reset()
	if err := tape.AddJSON(snapshot.Slot{}, text, snapshot.MaxDepth); err != nil {
		return roles, err
	}
	root := tape.Root()
	own := func(v snapshot.Value) string { return strings.Clone(v.Text()) }
	for v := range root.Member("subjects").Members() {
		roles.Subjects = append(roles.Subjects, own(v))
	}
	for v := range root.Member("resources").Members() {
		roles.Resources = append(roles.Resources, Resource{own(v.Member("type")), own(v.Member("id"))})
	}
	roles.Outcome, roles.Reason = own(root.Member("outcome")), own(root.Member("reason"))
	return roles, nil
}
