// Package deadletter keeps on disk the events that an adapter did not take.
//
// A directory holds segments named dead-<time>.jsonl, each a run of [Letter]
// lines, oldest first. Every change is made under a lock on the directory, so
// several processes and the command can share one. A segment is only appended
// to, replaced whole by a rename, or removed.
package deadletter

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/snapshot"
)

// Format is the version of a letter's line.
const Format = 1

// ErrNewerFormat marks a letter that a later release wrote.
var ErrNewerFormat = errors.New("written by a newer release; upgrade e11y")

// A Letter is one event that one adapter did not take.
type Letter struct {
	Format   int             `json:"format"`
	Time     time.Time       `json:"time"` // when it was given up on
	Adapter  string          `json:"adapter"`
	Reason   string          `json:"reason"`
	Error    string          `json:"error,omitempty"`
	Subjects []string        `json:"subjects,omitempty"` // see SubjectTag
	Event    json.RawMessage `json:"event"`              // the line that the adapter was to get, byte for byte
}

// SubjectTag returns what stands for a subject in a letter, so that erasure can
// find letters whose own copy of the subject is hashed, masked or gone.
func SubjectTag(ring *keyring.Handle, tenant, subject string) string {
	key := keyring.Derive(ring.Set().Index, "dead letters", tenant)
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(subject))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// AppendJSON adds the letter's line without a newline. It is written by hand
// because encoding/json would respell the event.
func (l *Letter) AppendJSON(dst []byte) []byte {
	dst = fmt.Appendf(dst, `{"format":%d,"time":"%s","adapter":`, Format, l.Time.UTC().Format(time.RFC3339Nano))
	dst = snapshot.AppendQuoted(dst, l.Adapter)
	dst = snapshot.AppendQuoted(append(dst, `,"reason":`...), l.Reason)
	if l.Error != "" {
		dst = snapshot.AppendQuoted(append(dst, `,"error":`...), l.Error)
	}
	if len(l.Subjects) > 0 {
		separator := `,"subjects":[`
		for _, tag := range l.Subjects {
			dst, separator = snapshot.AppendQuoted(append(dst, separator...), tag), ","
		}
		dst = append(dst, ']')
	}
	return append(append(append(dst, `,"event":`...), l.Event...), '}')
}

func parseLetter(line []byte) (Letter, error) {
	var l Letter
	err := json.Unmarshal(line, &l)
	switch {
	case l.Format > Format:
		return l, fmt.Errorf("a letter of format %d, %w", l.Format, ErrNewerFormat)
	case err != nil, l.Format < 1, l.Adapter == "", len(l.Event) == 0:
		// The decoder's error could quote the line.
		return l, errors.New("no whole dead letter")
	}
	return l, nil
}
