package keyring

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/e11y-go/e11y/internal/textfile"
)

// Public is the part of a keyring that anyone may have.
type Public struct {
	text    string
	notes   []note.Verifier
	records map[ID]crypto.PublicKey
}

// NoteName returns the name under which the generation signs notes.
func (g *Generation) NoteName() string { return "e11y/" + g.ID.String() }

// noteKey returns the generation's checkpoint key and its public half.
func (g *Generation) noteKey() (ed25519.PrivateKey, string) {
	private := ed25519.NewKeyFromSeed(g.checkpoint[:])
	// Only a key of the wrong length is refused.
	public, _ := note.NewEd25519VerifierKey(g.NoteName(), private.Public().(ed25519.PublicKey))
	return private, public
}

// A noteSigner is a [note.Signer]. It takes its name and key hash from the verifier.
type noteSigner struct {
	note.Verifier
	key ed25519.PrivateKey
}

func (s noteSigner) Sign(message []byte) ([]byte, error) { return ed25519.Sign(s.key, message), nil }

// SignNote returns text as a signed note. Its first line must say what kind of
// statement it is, since one key signs them all.
func (g *Generation) SignNote(text string) ([]byte, error) {
	private, public := g.noteKey()
	verifier, err := note.NewVerifier(public)
	if err != nil {
		return nil, err
	}
	return note.Sign(&note.Note{Text: text}, noteSigner{Verifier: verifier, key: private})
}

// Public returns the public keys of every generation.
func (s *Set) Public() *Public {
	p := new(Public)
	for _, g := range s.Generations {
		// Neither line can be refused: both are made from keys that are in use.
		_, line := g.noteKey()
		_ = p.addLine(line)
		if g.private != nil {
			der, _ := x509.MarshalPKIXPublicKey(g.private.Public())
			_ = p.addLine(fmt.Sprintf("record %s %s", g.ID, base64.StdEncoding.EncodeToString(der)))
		}
	}
	return p
}

// ParsePublic reads what [Public.Text] wrote.
func ParsePublic(text []byte) (*Public, error) {
	if bytes.Contains(text, []byte(formatName)) {
		return nil, errors.New("this is a secret keyring, not its public keys; print those with `e11y keys public FILE`")
	}
	p := new(Public)
	for line, err := range textfile.Lines(bytes.NewReader(text), 8<<10) {
		if err == nil && line.Text[0] != '#' {
			err = p.addLine(string(line.Text))
		}
		if err != nil {
			return nil, fmt.Errorf("line %d of the public keys: %w", line.Number, err)
		}
	}
	if len(p.notes) == 0 {
		return nil, errors.New("there is no public key; print them with `e11y keys public FILE`")
	}
	return p, nil
}

var errNotPublicKey = errors.New("it is not a key as `e11y keys public FILE` prints them")

// addLine adds the key on one line of the public keys' text, unless p has it.
func (p *Public) addLine(line string) error {
	if strings.Contains("\n"+p.text, "\n"+line+"\n") {
		return nil // note.Open refuses a key that is listed twice
	}
	var err error
	if fields := strings.Fields(line); len(fields) == 3 && fields[0] == "record" {
		err = p.addRecordKey(fields[1], fields[2])
	} else {
		err = p.addNoteKey(line)
	}
	if err != nil {
		return errNotPublicKey
	}
	p.text += line + "\n"
	return nil
}

// addRecordKey adds a key that verifies record headers, given as PKIX in base64.
func (p *Public) addRecordKey(idText, keyText string) error {
	var id ID
	if err := id.UnmarshalText([]byte(idText)); err != nil {
		return err
	}
	der, err := base64.StdEncoding.DecodeString(keyText)
	if err != nil {
		return err
	}
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		return err
	}
	if p.records == nil {
		p.records = make(map[ID]crypto.PublicKey)
	}
	p.records[id] = key
	return nil
}

// addNoteKey adds a key that verifies signed notes.
func (p *Public) addNoteKey(line string) error {
	verifier, err := note.NewVerifier(line)
	if err != nil {
		return err
	}
	p.notes = append(p.notes, verifier)
	return nil
}

// Text returns the keys, one a line.
func (p *Public) Text() string { return p.text }

// Notes returns the keys that verify checkpoints and other signed notes.
func (p *Public) Notes() note.Verifiers { return note.VerifierList(p.notes...) }

// VerifyRecord checks a record's signature. Known is false if the generation
// has no public key here, which is always so if it signs with an HMAC.
func (p *Public) VerifyRecord(id ID, header, signature []byte) (valid, known bool) {
	key, known := p.records[id]
	return known && verify(key, header, signature), known
}
