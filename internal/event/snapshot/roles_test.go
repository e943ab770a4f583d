package snapshot_test

import (
	"database/sql"
	"encoding/json"
	"math/big"
	"testing"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/pii/rule"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// An arrayID is a UUID that has lost its methods.
type arrayID [16]byte

// A withSubject is a payload whose subject is a T.
type withSubject[T any] struct {
	User T `json:"user" e11y:"subject"`
}

// A selfWritten is a payload's part that has a marshaler, and ids inside it.
type selfWritten struct {
	Array arrayID `e11y:"subject"`
	Slice []byte  `e11y:"subject"`
}

func (s selfWritten) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{"Array": s.Array, "Slice": s.Slice})
}

// wantSubjects checks the subjects of a payload, and that its JSON is that of encoding/json.
func wantSubjects[T any](t *testing.T, name string, payload T, want ...string) {
	t.Run(name, func(t *testing.T) {
		def, err := eventconv.Define[T](event.Declaration{Name: "seen"})
		check.NoError(t, "Define", err)
		e, err := eventconv.New(t.Context(), def, payload)
		check.NoError(t, "New", err)
		var got []string
		for _, v := range eventconv.Unwrap(e).Roles(rule.Subject) {
			got = append(got, v.ID())
		}
		check.DeepEqual(t, "subjects", got, want)
		wantJSON, err := json.Marshal(payload)
		check.NoError(t, "json.Marshal", err)
		check.Equal(t, "the payload", string(eventconv.Unwrap(e).Payload.Root().AppendJSON(nil)), string(wantJSON))
	})
}

func subject[T any](user T) withSubject[T] { return withSubject[T]{User: user} }

func TestAnIDIsOneValueInAnyType(t *testing.T) {
	const text = "7a000000-0000-0000-0000-0000000000ff"
	id := arrayID{0: 0x7a, 15: 0xff}
	wantSubjects(t, "an array", subject(id), text)
	wantSubjects(t, "a pointer", subject(&id), text)
	wantSubjects(t, "a nil pointer", subject[*arrayID](nil))
	wantSubjects(t, "a list", subject([]arrayID{id, id}), text, text)
	wantSubjects(t, "a map", subject(map[string]arrayID{"a": id}), text)
	wantSubjects(t, "a slice of 16", subject(id[:]), text)
	wantSubjects(t, "text in a slice", subject([]byte("u-1")), "u-1")
	wantSubjects(t, "text in an array", subject([6]byte{'u', '-', '1'}), "u-1")
	wantSubjects(t, "other bytes", subject([3]byte{1, 2, 0xff}), "0102ff")
	wantSubjects(t, "numbers", subject([2]int{1, 2}), "1", "2")
	wantSubjects(t, "a NullString", subject(sql.NullString{String: "u-1", Valid: true}), "u-1")
	wantSubjects(t, "an unset NullInt64", subject(sql.NullInt64{Int64: 7}))
	wantSubjects(t, "a Null of an array", subject(sql.Null[arrayID]{V: id, Valid: true}), text)
	wantSubjects(t, "a big number", subject(new(big.Int).Lsh(big.NewInt(1), 70)), "1180591620717411303424")
	wantSubjects(t, "a float", subject(1e21), "1000000000000000000000")
	wantSubjects(t, "inside a marshaler", struct{ In selfWritten }{In: selfWritten{Array: id, Slice: []byte("u-1")}}, text, "u-1")
}

func TestAByteArrayCanBeAnIdempotencyKey(t *testing.T) {
	_, err := eventconv.Define[struct {
		Key arrayID `e11y:"idempotency"`
	}](event.Declaration{Name: "seen", Audited: true})
	check.NoError(t, "Define", err)
}
