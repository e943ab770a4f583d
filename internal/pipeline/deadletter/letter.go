// Package deadletter keeps on disk the events that an adapter did not take.
//
// A directory holds segments named dead-<time>.jsonl, each a run of [Letter]
// lines, oldest first. Every change is made under a lock on the directory, so
// several processes and the command can share one. A segment is only appended
// to, replaced whole by a rename, or removed. It holds letters of one format, and
// one of a newer format is never changed or removed.
package deadletter

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/keyring"
)

// Format is the version of a letter's line.
const Format = 1

// letterStart is how each letter of this release begins.
const letterStart = `{"format":1,`

// ErrNewerFormat marks a letter that a later release wrote.
var ErrNewerFormat = errors.New("written by a newer release; upgrade e11y, or move the file out of the directory")

// A Letter is one event that one adapter did not take.
type Letter struct {
	Format   int       `json:"format"`
	Time     time.Time `json:"time"` // when it was given up on
	Adapter  string    `json:"adapter"`
	Reason   string    `json:"reason"`
	Error    string    `json:"error,omitempty"`
	Subjects []string  `json:"subjects,omitempty"` // see SubjectTag
	Actors   []string  `json:"actors,omitempty"`   // the same for the ids and emails of the actor and impersonators
	// Canonical says that the tags include those of the canonical ids. Earlier releases
	// tagged no actor, a subject only as it was written, and each byte of a byte array.
	Canonical bool `json:"canonical,omitempty"`

	Event json.RawMessage `json:"event"` // the line that the adapter was to get, byte for byte
}

// SubjectTag returns what stands for a subject in a letter, so that erasure can
// find letters whose own copy of the subject is hashed, masked or gone.
func SubjectTag(ring *keyring.Handle, tenant, subject string) string {
	key := keyring.Derive(ring.Set().Index, "dead letters", tenant)
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(subject))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// Tags returns the tag of each id in its canonical form, and as it is written, which
// is how earlier releases look for it.
func Tags(ring *keyring.Handle, tenant string, ids []string) (tags []string) {
	for _, id := range ids {
		canonical := person.Canonical(id)
		tags = append(tags, SubjectTag(ring, tenant, canonical))
		if id != canonical {
			tags = append(tags, SubjectTag(ring, tenant, id))
		}
	}
	return tags
}

// AppendJSON adds the letter's line without a newline. It is written by hand
// because encoding/json would reformat the event.
func (l *Letter) AppendJSON(dst []byte) []byte {
	dst = fmt.Appendf(dst, letterStart+`"time":"%s"`, l.Time.UTC().Format(time.RFC3339Nano))
	dst = appendString(dst, `,"adapter":`, l.Adapter)
	dst = appendString(dst, `,"reason":`, l.Reason)
	if l.Error != "" {
		dst = appendString(dst, `,"error":`, l.Error)
	}
	dst = appendList(dst, `,"subjects":`, l.Subjects)
	dst = appendList(dst, `,"actors":`, l.Actors)
	if l.Canonical {
		dst = append(dst, `,"canonical":true`...)
	}
	dst = append(dst, `,"event":`...)
	dst = append(dst, l.Event...)
	return append(dst, '}')
}

// appendList adds prefix as it is, and then the values as a JSON array. It adds nothing if there are none.
func appendList(dst []byte, prefix string, values []string) []byte {
	if len(values) == 0 {
		return dst
	}
	dst = appendString(dst, prefix+"[", values[0])
	for _, value := range values[1:] {
		dst = appendString(dst, ",", value)
	}
	return append(dst, ']')
}

// appendString adds prefix as it is, and then value as a JSON string.
func appendString(dst []byte, prefix, value string) []byte {
	dst = append(dst, prefix...)
	return snapshot.AppendQuoted(dst, value)
}

// appendLine is AppendJSON with the newline.
func (l *Letter) appendLine(dst []byte) []byte { return append(l.AppendJSON(dst), '\n') }

// checkFormat refuses a line of a newer format, whatever else it holds.
func checkFormat(line []byte) error {
	if bytes.HasPrefix(line, []byte(letterStart)) {
		return nil
	}
	var l struct{ Format float64 }
	_ = json.Unmarshal(line, &l) // a line that is no JSON has no format
	if l.Format > Format {
		return fmt.Errorf("a letter of format %v, %w", l.Format, ErrNewerFormat)
	}
	return nil
}

// parseLetter reads a line that has passed checkFormat. Its error never quotes
// the line, as the decoder's could.
func parseLetter(line []byte) (Letter, error) {
	var l Letter
	err := json.Unmarshal(line, &l)
	hasValidTime := !l.Time.IsZero() && snapshot.ValidTime(l.Time.UTC())
	hasRequiredKeys := l.Format == Format && l.Adapter != "" && bytes.HasPrefix(l.Event, []byte("{"))
	switch {
	case err != nil && isTorn(line):
		return l, errTorn
	case errors.As(err, new(*json.SyntaxError)):
		return l, errors.New("it is no JSON; a letter is one object on one line")
	case !utf8.Valid(line):
		return l, errors.New("it is not UTF-8")
	case errors.As(err, new(*time.ParseError)), err == nil && !hasValidTime:
		return l, errors.New(`its "time" is no RFC 3339 time`)
	case err != nil, !hasRequiredKeys:
		return l, errors.New(`it needs "format", "adapter" and "event", and each key of its type`)
	}
	return l, nil
}

var errTorn = errors.New("it was cut short, as by a crash")

// isTorn reports whether line is the start of a letter, and no more.
func isTorn(line []byte) bool {
	err := json.NewDecoder(bytes.NewReader(line)).Decode(new(json.RawMessage))
	return bytes.HasPrefix(line, []byte(letterStart)) && errors.Is(err, io.ErrUnexpectedEOF)
}
