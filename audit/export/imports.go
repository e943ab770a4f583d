package export

import (
	"context"
	"strconv"
	"time"

	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// The attachment that lists the imported rows. A row of format 1 has no room to say so
// itself, unless it is redacted JSON.
const (
	importListName    = "imported.tsv"
	importListHeading = "seq\timported\n"
)

// appendImportLine adds a record's line of the list of imported rows.
func appendImportLine(dst []byte, seq uint64, imported time.Time) []byte {
	dst = strconv.AppendUint(dst, seq, 10)
	dst = append(dst, '\t')
	dst = imported.UTC().AppendFormat(dst, time.RFC3339Nano)
	return append(dst, '\n')
}

// An importList writes the list of imported rows. A bundle with none has no such file.
type importList struct {
	dir     *bundleDir
	file    *bundleFile
	imports ledger.Imports
}

// add lists the imported rows of a batch.
func (l *importList) add(b *batch) (err error) {
	var line []byte
	for _, it := range b.items {
		if it.imported.IsZero() {
			continue
		}
		if l.file == nil {
			l.file, err = l.dir.create(importListName)
			if err != nil {
				return err
			}
			l.file.write([]byte(importListHeading))
		}
		line = appendImportLine(line[:0], it.seq, it.imported)
		l.file.write(line)
		l.imports.Add(it.imported)
	}
	return nil
}

// finish closes the list, and enters it in the manifest.
func (l *importList) finish(m *Manifest) error {
	if l.file == nil {
		return nil
	}
	file, err := l.file.finish()
	m.Attachments = append(m.Attachments, file)
	m.Imported = Imports(l.imports)
	return err
}

// importedAt returns when a record was imported, or the zero time if it was audited as it happened.
func importedAt(h *record.Header) time.Time {
	if h.Kind != record.Imported {
		return time.Time{}
	}
	return h.Stored
}

// importsInLog sums up the imported records of the grant's log that still have a header in the store.
func importsInLog(ctx context.Context, g *grant.Grant) (imports ledger.Imports, err error) {
	pick := func(records []*ledger.Record) (times []time.Time, err error) {
		for _, r := range records {
			if when := importedAt(&r.Header); !when.IsZero() {
				times = append(times, when)
			}
		}
		return times, nil
	}
	add := func(times []time.Time) error {
		for _, when := range times {
			imports.Add(when)
		}
		return ctx.Err()
	}
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		return ledger.Scan(v, ledger.Query{Removed: true}, pick, add)
	})
	return imports, err
}
