package ledger

import (
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestImportedBytesOfAUUIDBecomeOneSubject(t *testing.T) {
	const numbers = "122,28,158,82,59,141,79,6,164,231,145,210,192,91,104,243"
	given := Roles{Subjects: strings.Split("bob,"+numbers, ",")}
	for _, tt := range []struct {
		name, payload string
		want          []string
	}{
		{name: "one list", payload: `{"user":[` + numbers + `]}`, want: []string{"bob", "7a1c9e52-3b8d-4f06-a4e7-91d2c05b68f3"}},
		{name: "no such list", payload: `{}`, want: given.Subjects},
	} {
		t.Run(tt.name, func(t *testing.T) {
			line := `{"time":"2026-01-01T00:00:00Z","name":"a","severity":"info","payload":` + tt.payload + `}`
			e, err := snapshot.Parse([]byte(line))
			check.NoError(t, "Parse", err)
			roles, _ := rolesOf(e, given)
			check.DeepEqual(t, "Subjects", roles.Subjects, tt.want)
		})
	}
}
