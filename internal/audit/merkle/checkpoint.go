package merkle

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/keyring"
)

// MaxSize is how many records one log can hold.
const MaxSize = 1<<40 - 1

const originPrefix = "e11y-audit/"

// A Checkpoint is a tree's size and root, as a signed note in the form of C2SP
// tlog-checkpoint.
type Checkpoint struct {
	Log      record.LogID
	Tenant   string
	Size     uint64
	Root     tlog.Hash
	Previous uint64 // the size of the checkpoint before; the records between are a segment

	Note []byte // the text above, with its signatures
}

// text returns the part of the note that is signed.
func (c *Checkpoint) text() string {
	origin := originPrefix + c.Log.String()
	if c.Tenant != "" {
		origin += "/" + strings.ReplaceAll(url.QueryEscape(c.Tenant), "+", "%20")
	}
	return fmt.Sprintf("%s\n%d\n%s\nprevious %d\n", origin, c.Size, c.Root, c.Previous)
}

// Sign sets the note.
func (c *Checkpoint) Sign(g *keyring.Generation) (err error) {
	c.Note, err = g.SignNote(c.text())
	return err
}

var errNotCheckpoint = errors.New("it is not a checkpoint as `e11y audit checkpoint` prints them")

// ParseCheckpoint reads a note, which the result refers to. It checks no signature.
func ParseCheckpoint(signed []byte) (Checkpoint, error) {
	c := Checkpoint{Note: signed}
	text, signatures, _ := strings.Cut(string(signed), "\n\n")
	lines := strings.SplitN(text, "\n", 5)
	if len(lines) != 4 || !strings.HasPrefix(signatures, "— ") {
		return c, errNotCheckpoint
	}
	// Whatever cannot be read stays zero, and then c.text() differs from the input.
	id, tenant, _ := strings.Cut(strings.TrimPrefix(lines[0], originPrefix), "/")
	log, _ := hex.DecodeString(id)
	copy(c.Log[:], log)
	c.Tenant, _ = url.PathUnescape(tenant)
	c.Size, _ = strconv.ParseUint(lines[1], 10, 64)
	c.Root, _ = tlog.ParseHash(lines[2])
	c.Previous, _ = strconv.ParseUint(strings.TrimPrefix(lines[3], "previous "), 10, 64)
	if c.text() != text+"\n" || c.Size > MaxSize || c.Previous >= c.Size {
		return c, errNotCheckpoint
	}
	return c, nil
}

// SplitNotes cuts text that holds several notes, one after another, into them.
// It tolerates what editors do to a file: blank lines, spaces around a line, and a
// code page that garbles the dash before a signature, which is not itself signed.
func SplitNotes(text []byte) (notes [][]byte) {
	afterSignature := true
	for line := range bytes.Lines(text) {
		line = repairLine(line)
		if len(line) == 0 {
			continue
		}
		isSignature := bytes.HasPrefix(line, []byte("— "))
		startsNote := afterSignature && !isSignature
		if startsNote || len(notes) == 0 {
			notes = append(notes, nil)
		}

		current := notes[len(notes)-1]
		if isSignature && !afterSignature {
			current = append(current, '\n') // the blank line between text and signatures
		}
		current = append(current, line...)
		notes[len(notes)-1] = append(current, '\n')
		afterSignature = isSignature
	}
	return notes
}

// repairLine trims a note's line, and restores the dash that starts a signature.
func repairLine(line []byte) []byte {
	line = bytes.TrimSpace(line)
	if words := bytes.Fields(line); len(words) == 3 && bytes.HasPrefix(words[1], []byte("e11y/")) {
		return fmt.Appendf(nil, "— %s %s", words[1], words[2])
	}
	return line
}

// OpenCheckpoint reads a note that one of the keys has signed. If it names a
// key that is not among them, the error is a [record.MissingKeyError]. The
// result's Note has that one signature, since anyone can add further lines.
func OpenCheckpoint(signed []byte, keys note.Verifiers) (Checkpoint, error) {
	c, err := ParseCheckpoint(signed)
	if err != nil {
		return c, err
	}
	opened, err := note.Open(signed, keys)
	if unknown, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		var id keyring.ID
		name := strings.TrimPrefix(unknown.Note.UnverifiedSigs[0].Name, "e11y/")
		if id.UnmarshalText([]byte(name)) == nil {
			return c, record.MissingKeyError{ID: id}
		}
	}
	if err != nil || opened.Text != c.text() {
		return c, errors.New("its signature is wrong")
	}
	signature := opened.Sigs[0]
	raw, _ := base64.StdEncoding.DecodeString(signature.Base64) // package note has decoded it, and ignores spare bits
	c.Note = fmt.Appendf(nil, "%s\n— %s %s\n", opened.Text, signature.Name, base64.StdEncoding.EncodeToString(raw))
	return c, nil
}
