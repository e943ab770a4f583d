package retention

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/statement"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/textfile"
	"github.com/e11y-go/e11y/keys"
)

var proofKind = statement.Kind[Erasure]{Name: "e11y-erasure", Version: 1}

// withProof returns the erasure, with its proof if it is done.
func (m *Manager) withProof(e *erasure) (Erasure, error) {
	out := e.Erasure
	if e.State != Done {
		return out, nil
	}
	signed, err := proofKind.Sign(m.log.Ring(), forSubject(out))
	out.Proof = string(signed)
	return out, err
}

// forSubject returns an erasure as its proof states it. The subject is given the proof, and
// may not learn of a legal hold: all that stays for a reason other than a retention is one item.
func forSubject(e Erasure) Erasure {
	const maxEvents = 100
	var kept []Kept
	other := Kept{Why: "some of the subject's data has to be kept for now"}
	hasOther := false
	for _, k := range e.Kept {
		if strings.HasPrefix(k.Why, whyRetained) || strings.HasPrefix(k.Why, whyMinimum) {
			kept = append(kept, k)
			continue
		}
		hasOther = true
		other.Records += k.Records
		other.Events = append(other.Events, k.Events...)
		e.Requested.Reason = withoutHold(e.Requested.Reason, k)
		e.Ended.Reason = withoutHold(e.Ended.Reason, k)
	}
	if hasOther {
		slices.Sort(other.Events) // or their order would tell the reasons apart
		other.Events = other.Events[:min(len(other.Events), maxEvents)]
		kept = append(kept, other)
	}
	e.Kept = kept
	return e
}

// withoutHold returns an erasure's reason, or nothing if it names the hold or the case that kept something.
func withoutHold(reason string, k Kept) string {
	_, caseID, _ := strings.Cut(k.Why, whyHeld)
	namesHold := func(word string) bool { return strings.EqualFold(word, k.Hold) || strings.EqualFold(word, caseID) }
	if _, _, found := findWord(reason, maxText, namesHold); found {
		return ""
	}
	return reason
}

// VerifyErasure checks an erasure's Proof with the public keys alone, and
// returns what it states. It also finds the proof in an Erasure's JSON or below
// other text, neither of which it vouches for, and tolerates changed line endings.
// If the proof was altered, the error matches audit.ErrTampered.
func VerifyErasure(proof []byte, public *keys.Public) (Erasure, error) {
	if public == nil {
		err := errors.New("there are no public keys; get them from keys.ParsePublic")
		return Erasure{}, errreport.Prefix("retention", err)
	}
	signed, err := findProof(proof)
	if err != nil {
		return Erasure{}, prefixError(invalidf("it is not one proof of an erasure: %w", err))
	}
	e, err := proofKind.Open(signed, (*keyring.Public)(public))
	if err != nil {
		return Erasure{}, prefixError(statement.Explain("the proof", err))
	}
	e.Proof = string(signed)
	return e, nil
}

// findProof returns the one signed note in a file, as [VerifyErasure] describes.
func findProof(file []byte) ([]byte, error) {
	const maxFileSize = 4 << 20
	text, err := textfile.ReadAll(bytes.NewReader(file), maxFileSize)
	if err != nil {
		return nil, err
	}
	var inJSON struct{ Proof string }
	if err := json.Unmarshal(text, &inJSON); err == nil {
		text = []byte(inJSON.Proof)
	} else if bytes.Contains(text, []byte(`"`+proofKind.Name+"/")) {
		return nil, fmt.Errorf("the JSON around it is malformed: %w", err)
	}
	start := bytes.Index(text, []byte(proofKind.Name+"/"))
	if start < 0 {
		return nil, fmt.Errorf("it has no line %s/%d", proofKind.Name, proofKind.Version)
	}
	notes := merkle.SplitNotes(text[start:])
	if len(notes) > 1 {
		return nil, errors.New("there is more text after its signature")
	}
	return notes[0], nil
}
