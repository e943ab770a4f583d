package ledger

import (
	"fmt"
	"strconv"
	"time"

	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// AppendImportedLine adds the line of an imported record with its roles. Its "audit" also says when it was imported.
func AppendImportedLine(dst []byte, e *snapshot.Record, roles *Roles, imported time.Time) []byte {
	bare := e.Clone()
	bare.Stored = false // so that it writes no "audit" itself
	line := bare.AppendJSON(nil)

	// "audit" goes before the payload, which starts where an empty one would.
	envelope := bare.Derive()
	defer envelope.Release()
	envelope.Identity = bare.Identity
	envelope.Payload.Close(envelope.Payload.Open(snapshot.Slot{}, snapshot.Object))
	payloadStart := len(envelope.AppendJSON(nil)) - len(`,"payload":{}}`)

	dst = append(dst, line[:payloadStart]...)
	dst = append(dst, `,"audit":{"seq":`...)
	dst = strconv.AppendUint(dst, e.Seq, 10)
	dst = append(dst, `,"imported":"`...)
	dst = imported.UTC().AppendFormat(dst, time.RFC3339Nano)
	dst = append(dst, `"}`...)
	dst = append(dst, line[payloadStart:len(line)-1]...) // without the closing brace
	dst = roles.AppendMembers(dst)
	return append(dst, '}')
}

// Imports sums up some imported records.
type Imports struct {
	Records uint64    `json:"records"`
	First   time.Time `json:"first,omitzero"` // when the earliest was imported
	Last    time.Time `json:"last,omitzero"`
}

// Add counts a record that was imported at that time.
func (i *Imports) Add(when time.Time) {
	if i.Records == 0 || when.Before(i.First) {
		i.First = when.UTC()
	}
	if i.Records == 0 || when.After(i.Last) {
		i.Last = when.UTC()
	}
	i.Records++
}

// When returns "at TIME" or "from TIME to TIME", with the times in that layout.
func (i Imports) When(layout string) string {
	first := i.First.Format(layout)
	last := i.Last.Format(layout)
	if first == last {
		return "at " + first
	}
	return fmt.Sprintf("from %s to %s", first, last)
}
