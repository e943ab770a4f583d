// Package statement signs a JSON value so that the public keys alone can check
// it. A statement is a signed note of two lines, its kind with the version of
// its format, and the value:
//
//	e11y-erasure/1
//	{"id":"…"}
//
//	— e11y/1f0c… Az3grl…
package statement

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/mod/sumdb/note"

	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/ledger/record"
)

// A Kind is one sort of statement, about a T.
type Kind[T any] struct {
	Name    string
	Version int
}

// Sign returns the statement of value, under the keyring's current key.
func (k Kind[T]) Sign(ring *keyring.Handle, value T) ([]byte, error) {
	line, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return ring.Set().Current().SignNote(fmt.Sprintf("%s/%d\n%s\n", k.Name, k.Version, printable(line)))
}

// printable escapes in JSON what could act on a terminal, since a statement is shown as it is.
func printable(line []byte) []byte {
	out := make([]byte, 0, len(line))
	for _, r := range string(line) {
		if unicode.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

var errSignature = errors.New("it was altered: its signature is wrong")

// Open returns the value of a statement in which not one byte has changed. Its
// errors are causes for ledger.Fault.
func (k Kind[T]) Open(signed []byte, public *keyring.Public) (value T, err error) {
	opened, err := note.Open(signed, public.Notes())
	if unknown, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		var id keyring.ID
		name, ours := strings.CutPrefix(unknown.Note.UnverifiedSigs[0].Name, "e11y/")
		if ours && id.UnmarshalText([]byte(name)) == nil {
			return value, record.MissingKeyError{ID: id}
		}
	}
	if err != nil {
		return value, errSignature
	}
	// A note may have further signatures, and spare bits at the end of each.
	signature := opened.Sigs[0]
	if _, err := base64.StdEncoding.Strict().DecodeString(signature.Base64); err != nil || strings.Contains(signature.Base64, "\r") ||
		string(signed) != opened.Text+"\n— "+signature.Name+" "+signature.Base64+"\n" {
		return value, errSignature
	}
	first, line, _ := strings.Cut(opened.Text, "\n")
	number, isKind := strings.CutPrefix(first, k.Name+"/")
	switch version, err := strconv.Atoi(number); {
	case !isKind || err != nil:
		return value, fmt.Errorf("it is signed, but is no %s", k.Name)
	case version > k.Version:
		return value, fmt.Errorf("it has format %d and this release reads up to %d; %w", version, k.Version, record.ErrNewer)
	}
	if json.Unmarshal([]byte(line), &value) != nil {
		return value, record.ErrMalformed
	}
	return value, nil
}
