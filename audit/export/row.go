package export

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit/internal/safecsv"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// A verifier rebuilds an elevated row from its record's body and compares the
// bytes, so any change to what this file writes is a new version of the format.

var columns = []string{
	"seq", "time", "name", "id", "actor", "impersonator", "client", "subjects", "resources", "outcome", "reason",
	"request_id", "trace_id", "payload",
}

var errMalformed = errors.New("a record's body is malformed")

// preamble returns what a file of rows starts with.
func (f Format) preamble() []byte {
	if f == CSV {
		return safecsv.AppendRow([]byte(safecsv.BOM), columns...)
	}
	return nil
}

// appendOriginal adds the row of a record as it was stored.
func (f Format) appendOriginal(dst []byte, seq uint64, body *record.Body) ([]byte, error) {
	if f != CSV {
		return appendOriginalJSON(dst, seq, body)
	}
	e, err := snapshot.Parse(body.Line)
	if err != nil {
		return dst, errMalformed
	}
	roles, err := ledger.ParseRoles(body.Roles)
	if err != nil {
		return dst, errMalformed
	}
	return f.appendRow(dst, seq, e, &roles), nil
}

// appendOriginalJSON joins the stored line, the sequence number and the stored
// roles into one object, without parsing either.
func appendOriginalJSON(dst []byte, seq uint64, body *record.Body) ([]byte, error) {
	if len(body.Line) < len("{}") || len(body.Roles) == 1 {
		return dst, errMalformed
	}
	dst = append(dst, body.Line[:len(body.Line)-1]...) // without its closing brace
	dst = append(dst, `,"audit":{"seq":`...)
	dst = strconv.AppendUint(dst, seq, 10)
	dst = append(dst, '}')
	if len(body.Roles) == 0 {
		return append(dst, '}', '\n'), nil
	}
	dst = append(dst, ',')
	dst = append(dst, body.Roles[1:]...) // without its opening brace
	return append(dst, '\n'), nil
}

// appendRow adds the row of an event and its roles.
func (f Format) appendRow(dst []byte, seq uint64, e *snapshot.Record, roles *ledger.Roles) []byte {
	if f == JSONL {
		dst = e.AppendJSON(dst)
		dst = roles.AppendMembers(dst[:len(dst)-1]) // in place of the closing brace
		return append(dst, '}', '\n')
	}

	var identity snapshot.Value
	if e.Identity != nil {
		identity = e.Identity.Root()
	}
	var resources []string
	for _, r := range roles.Resources {
		resources = append(resources, r.Type+"/"+r.ID)
	}
	var traceID string
	if e.TraceID != [16]byte{} {
		traceID = hex.EncodeToString(e.TraceID[:])
	}
	cells := headerCells(seq, e.Time, e.Def.Name, e.IDText())
	cells = append(cells,
		actorName(identity.Member("actor")),
		actorName(identity.Get("actor.impersonator")),
		identity.Get("client.address").Text(),
		strings.Join(roles.Subjects, ", "),
		strings.Join(resources, ", "),
		roles.Outcome,
		roles.Reason,
		e.RequestID,
		traceID,
		string(e.Payload.Root().AppendJSON(nil)),
	)
	return safecsv.AppendRow(dst, cells...)
}

// headerCells returns the first cells of a row, which are those that a record's header vouches for.
func headerCells(seq uint64, when time.Time, name, id string) []string {
	cells := make([]string, 0, len(columns))
	return append(cells, strconv.FormatUint(seq, 10), when.UTC().Format(time.RFC3339Nano), name, id)
}

// actorName returns an actor's id, or else their email address.
func actorName(actor snapshot.Value) string {
	return cmp.Or(string(actor.Member("id").AppendText(nil)), actor.Member("email").Text())
}

// matchesHeader reports whether a redacted row has the number, time, name and id of a header.
func (f Format) matchesHeader(row []byte, h *record.Header) bool {
	if f == CSV {
		start := safecsv.AppendRow(nil, headerCells(h.Seq, h.Time, h.Name, h.ID)...)
		return strings.HasPrefix(string(row), strings.TrimSuffix(string(start), "\r\n")+",")
	}
	e, err := snapshot.Parse(row)
	if err != nil {
		return false
	}
	return e.Seq == h.Seq && e.Time.Equal(h.Time) && e.Def.Name == h.Name && e.IDText() == h.ID && matchesImport(row, h)
}

// matchesImport reports whether a row of JSON gives no time of import, or the one in its header.
func matchesImport(row []byte, h *record.Header) bool {
	if !bytes.Contains(row, []byte(`"imported"`)) {
		return true
	}
	var line struct {
		Audit struct{ Imported time.Time }
	}
	if err := json.Unmarshal(row, &line); err != nil {
		return false
	}
	return line.Audit.Imported.IsZero() || line.Audit.Imported.Equal(importedAt(h))
}

// A proofLine is one line of a file of proofs. There is one for each row, and
// then a last one, with Skip alone, that leads on to the checkpoint.
type proofLine struct {
	Skip      []byte `json:"skip"`  // the hashes of the tree's span since the line before
	Bytes     int    `json:"bytes"` // the length of the row
	Header    []byte `json:"header"`
	Signature []byte `json:"signature"`
	Body      []byte `json:"body"` // these two in an elevated bundle
	MACKey    []byte `json:"mac_key"`
}

// appendProof adds a record's [proofLine], except for the brace and the Skip at its start.
func appendProof(dst []byte, r *ledger.Record, rowBytes int, elevated bool) []byte {
	dst = append(dst, `"bytes":`...)
	dst = strconv.AppendInt(dst, int64(rowBytes), 10)
	dst = appendBase64(dst, `,"header":`, r.Row.Header)
	dst = appendBase64(dst, `,"signature":`, r.Row.Signature)
	if elevated {
		_, macKey := r.Key.Expand()
		dst = appendBase64(dst, `,"body":`, r.Plain)
		dst = appendBase64(dst, `,"mac_key":`, macKey[:])
	}
	return append(dst, '}', '\n')
}

// appendBase64 adds prefix, and then value as a JSON string in base64.
func appendBase64(dst []byte, prefix string, value []byte) []byte {
	dst = append(dst, prefix...)
	dst = append(dst, '"')
	dst = base64.StdEncoding.AppendEncode(dst, value)
	return append(dst, '"')
}
