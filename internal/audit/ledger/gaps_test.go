package ledger_test

import (
	"testing"
	"time"

	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

var testRemoval = ledger.DefineOwn[struct{}]("retention.test", record.Removal)

func TestGaps(t *testing.T) {
	ctx := t.Context()
	f := ledgertest.New(t, archivertest.SQLite)
	for _, subject := range []string{"jo", "jo", "al", "jo", "jo", "jo"} {
		archivertest.Append(t, ctx, f.Log, archivertest.Event{Name: "chat.sent", Subject: subject, Age: time.Hour})
	}
	ledgertest.Must(f.Checkpoint(ctx))
	remove := func(parts record.Parts, seqs ...uint64) {
		t.Helper()
		err := f.Ledger().Update(ctx, "", func(tx *ledger.Tx) error {
			_, err := tx.Remove(ledgertest.Must(testRemoval.Draft(ctx, f.Ledger(), struct{}{})), parts, seqs)
			return err
		})
		check.NoError(t, "Remove", err)
	}
	remove(record.Archive, 1, 2, 3, 5)
	remove(record.Erase, 4)
	remove(record.Purge, 5)

	for name, c := range map[string]struct {
		query ledger.Query
		want  ledger.Gaps
	}{
		"all":          {query: ledger.Query{Removed: true}, want: ledger.Gaps{Archived: 3, Erased: 1, Purged: 1}},
		"another name": {query: ledger.Query{Name: "other", Removed: true}, want: ledger.Gaps{Purged: 1}},
		"a subject": {
			query: ledger.Query{Subject: "jo", Removed: true},
			want:  ledger.Gaps{Archived: 2, Undecided: 1, Purged: 1},
		},
		"a range":           {query: ledger.Query{First: 2, Last: 4, Removed: true}, want: ledger.Gaps{Archived: 2, Erased: 1}},
		"after the removal": {query: ledger.Query{Since: time.Now().Add(time.Hour), Removed: true}},
		"a right guess":     {query: ledger.Query{Subject: "jo"}, want: ledger.Gaps{Undecided: 4, Purged: 1}},
		"a wrong guess":     {query: ledger.Query{Subject: "ed"}, want: ledger.Gaps{Undecided: 4, Purged: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			err := f.Ledger().View(ctx, "", func(v *ledger.View) error {
				got, err := v.Gaps(c.query)
				check.Equal(t, "Gaps", got, c.want)
				return err
			})
			check.NoError(t, "Gaps", err)
		})
	}
}
