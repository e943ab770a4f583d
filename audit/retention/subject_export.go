package retention

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// An exportedRecord is the payload of the record of a subject's export.
type exportedRecord struct {
	Subject string `json:"subject" e11y:"subject" pii:"hash"`
	AsActor bool   `json:"as_actor,omitempty"`
	Reason  string `json:"reason" e11y:"reason"`
}

var subjectExported = ledger.DefineOwn[exportedRecord]("subject.exported", record.Note)

// ExportSubject writes a subject's records to w as one JSON document, in clear,
// and returns how many there are. Archived ones are read from the archive. The
// log's own records are left out, so the document reveals no hold. Where records of an
// earlier release could not be checked, its "not_checked" says so.
//
// The export is recorded before anything is written. After an error the document
// lacks its end, and no JSON parser takes it for the whole.
func (m *Manager) ExportSubject(ctx context.Context, w io.Writer, r Request) (n int, err error) {
	if err := r.check(); err != nil {
		return 0, prefixError(err)
	}
	if w == nil {
		return 0, prefixError(invalidf("there is no writer"))
	}
	var terms subjectTerms
	err = m.update(ctx, func(tx *ledger.Tx) error {
		terms = m.termsOf(&tx.View, r.Subject)
		if err := tx.CheckFrozen(); err != nil {
			return err
		}
		_, err := subjectExported.Add(ctx, tx, exportedRecord{Subject: r.Subject, AsActor: r.AsActor, Reason: r.Reason})
		return err
	})
	if err != nil {
		return 0, prefixError(err)
	}
	found, err := m.search(ctx, terms, r.AsActor)
	if err != nil {
		return 0, prefixError(err)
	}

	out := bufio.NewWriter(w)
	tenant := snapshot.AppendQuoted(nil, event.TenantFrom(ctx))
	subject := snapshot.AppendQuoted(nil, r.Subject)
	now := m.now().UTC().Format(time.RFC3339)
	fmt.Fprintf(out, `{"format":1,"tenant":%s,"subject":%s,"exported_at":"%s","records":[`, tenant, subject, now)
	n, err = found.writeRecords(ctx, out)
	if err != nil {
		return n, prefixError(err)
	}
	fmt.Fprintf(out, "\n],\"count\":%d", n)
	if unchecked := found.unchecked(); len(unchecked) > 0 {
		list, _ := json.Marshal(unchecked) // strings always encode
		fmt.Fprintf(out, `,"not_checked":%s`, list)
	}
	fmt.Fprint(out, "}\n")
	return n, prefixError(out.Flush())
}

// writeRecords writes the records that are surely the person's, and are not the log's
// own, as the items of a JSON array. It returns how many it wrote.
func (s *search) writeRecords(ctx context.Context, out io.Writer) (n int, err error) {
	const recordsPerWrite = 32 // a slow reader must not keep a view of the store open
	archives := &archiveReader{m: s.m}
	separator := "\n"
	for chunk := range slices.Chunk(s.seqs, recordsPerWrite) {
		var records []*ledger.Record
		err := s.m.view(ctx, func(v *ledger.View) error {
			return v.Each(chunk, func(r *ledger.Record) error {
				if s.match(s.archived.candidate(v, r).filing) == person.Yes && !isOwnRecord(&r.Entry) {
					records = append(records, r)
				}
				return nil
			})
		})
		if err != nil {
			return n, err
		}
		for _, r := range records {
			line, err := marshalRecord(ctx, r, archives)
			if err != nil {
				return n, err
			}
			if _, err := fmt.Fprintf(out, "%s%s", separator, line); err != nil {
				return n, err
			}
			n++
			separator = ",\n"
		}
	}
	return n, nil
}

// marshalRecord returns a record as an audit.Record marshals itself.
func marshalRecord(ctx context.Context, r *ledger.Record, archives *archiveReader) (line []byte, err error) {
	if !r.Readable() {
		r, err = archives.read(ctx, r)
		if err != nil {
			return nil, err
		}
	}
	e, err := r.Event()
	if err != nil {
		return nil, err
	}
	roles, err := r.Roles()
	if err != nil {
		return nil, err
	}
	if r.Header.Kind == record.Imported {
		return ledger.AppendImportedLine(nil, e, &roles, r.Header.Stored), nil
	}
	line = e.AppendJSON(nil)
	line = roles.AppendMembers(line[:len(line)-1]) // in place of the closing brace
	return append(line, '}'), nil
}
