package retention

import (
	"bytes"
	"encoding/json"
	"errors"

	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/ledger/tree"
	"github.com/e11y-go/e11y/internal/statement"
	"github.com/e11y-go/e11y/internal/textfile"
	"github.com/e11y-go/e11y/keys"
)

var proofs = statement.Kind[Erasure]{Name: "e11y-erasure", Version: 1}

// proven returns the erasure, with its proof if it is done.
func (m *Manager) proven(e *erasure) (Erasure, error) {
	out := e.Erasure
	if e.State != Done {
		return out, nil
	}
	signed, err := proofs.Sign(m.log.Ring(), out)
	out.Proof = string(signed)
	return out, err
}

// VerifyErasure checks an erasure's Proof with the public keys alone, and
// returns what it states. It also finds the proof in an Erasure's JSON or below
// other text, neither of which it vouches for, and forgives changed line endings.
func VerifyErasure(proof []byte, public *keys.Public) (Erasure, error) {
	if public == nil {
		return Erasure{}, errors.New("retention: there are no public keys; get them from keys.ParsePublic")
	}
	text, err := textfile.ReadAll(bytes.NewReader(proof), 4<<20)
	var inJSON struct{ Proof string }
	if json.Unmarshal(text, &inJSON) == nil {
		text = []byte(inJSON.Proof)
	}
	start := bytes.Index(text, []byte(proofs.Name+"/"))
	notes := tree.SplitNotes(text[max(start, 0):])
	if err != nil || start < 0 || len(notes) != 1 {
		return Erasure{}, prefixed(invalidf("it is not one proof of an erasure"))
	}
	e, err := proofs.Open(notes[0], (*keyring.Public)(public))
	if err != nil {
		return Erasure{}, prefixed(ledger.Fault("the proof", err))
	}
	e.Proof = string(notes[0])
	return e, nil
}
