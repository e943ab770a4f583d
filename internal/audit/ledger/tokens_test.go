package ledger_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

// A tokenFixture is a log whose policy puts each event's secret in the store's vault.
type tokenFixture struct {
	*ledgertest.Fixture
	t       *testing.T
	log     *audit.Log
	vault   pii.Vault
	manager *retention.Manager
}

func newTokenFixture(t *testing.T) *tokenFixture {
	f := &tokenFixture{Fixture: ledgertest.New(t, archivertest.SQLite), t: t}
	store := ledgertest.Must(archivertest.SQLite.Open(f.Location))
	f.vault = ledgertest.Must(audit.NewVault(store, f.Ring))
	f.log = ledgertest.Must(audit.Open(t.Context(), store, f.Ring, audit.WithPolicy(tokenizing(f.vault))))
	t.Cleanup(func() { _ = f.log.Close(context.Background()) }) // a test may leave it damaged
	f.manager = ledgertest.Must(retention.New(f.log))
	return f
}

func (f *tokenFixture) event(d *snapshot.Definition, subject, secret string) *event.Event {
	return ledgertest.Event(f.t.Context(), d, ledgertest.Action{Users: []string{subject}, Extra: secret})
}

// add stores an event, and returns the token of its secret.
func (f *tokenFixture) add(d *snapshot.Definition, subject, secret string) string {
	receipt := ledgertest.Must(f.log.Append(f.t.Context(), f.event(d, subject, secret)))
	return tokenIn(ledgertest.Must(f.log.Get(f.t.Context(), receipt.ID)))
}

func (f *tokenFixture) erase(subject string) retention.Erasure {
	return ledgertest.Must(f.manager.Erase(f.t.Context(), retention.Request{Subject: subject, Reason: "a request"}))
}

// wantReveal checks a token's value, or with an empty one the error.
func (f *tokenFixture) wantReveal(token, want string, wantErr error) {
	f.t.Helper()
	got, err := pii.Reveal(f.t.Context(), f.vault, "", token)
	if got != want || !errors.Is(err, wantErr) {
		f.t.Errorf("Reveal = %q, %v; want %q, %v", got, err, want, wantErr)
	}
}

func TestAValueStaysWhileARecordNeedsIt(t *testing.T) {
	f := newTokenFixture(t)
	shared := f.add(ledgertest.Viewed, "ann", "flu")
	f.add(ledgertest.Viewed, "bob", "flu")
	retained := f.add(ledgertest.Paid, "ann", "gout")
	own := f.add(ledgertest.Viewed, "ann", "pox")
	f.Exec("DELETE FROM e11y_vault_subjects") // the links must not be what decides

	check.Contains(t, "what was kept", fmt.Sprint(f.erase("ann").Kept), "vault entries that others share")
	f.wantReveal(shared, "flu", nil)
	f.wantReveal(retained, "gout", nil)
	f.wantReveal(own, "", pii.ErrNotFound)
	f.erase("bob")
	f.wantReveal(shared, "", pii.ErrNotFound)
	archivertest.Verify(t, f.log)
}

func TestAValueOutlivesAnErasureThatOvertakesItsEvent(t *testing.T) {
	f := newTokenFixture(t)
	token := f.add(ledgertest.Viewed, "ann", "flu")
	l := (*ledger.Handle)(f.log).Log()
	onItsWay := ledgertest.Must(l.Draft(t.Context(), ledgertest.Must(ledger.InputOf(f.event(ledgertest.Viewed, "bob", "flu")))))
	f.erase("ann")
	l.Commit(onItsWay)
	check.NoError(t, "Commit", onItsWay.Err)
	f.wantReveal(token, "flu", nil)
	archivertest.Verify(t, f.log)
}

func TestAnErasedValueDoesNotComeBack(t *testing.T) {
	const token = "tok_0123456789abcdef0123456789abcdef" // of an event that was only tracked
	const putBack = "INSERT OR IGNORE INTO e11y_vault SELECT * FROM v; INSERT OR IGNORE INTO e11y_vault_subjects SELECT * FROM s"
	for name, during := range map[string]string{
		"put back":           "DELETE FROM v WHERE 1 = 0",
		"with its link away": "DELETE FROM e11y_vault_subjects",
		"with its row away":  "DELETE FROM e11y_vault",
	} {
		t.Run(name, func(t *testing.T) {
			f := newTokenFixture(t)
			ledgertest.Must(f.vault.Put(t.Context(), pii.VaultEntry{Key: token, Value: []byte("flu"), Subject: "ann"}))
			f.Exec("CREATE TABLE v AS SELECT * FROM e11y_vault; CREATE TABLE s AS SELECT * FROM e11y_vault_subjects; " + during)
			f.erase("ann")
			f.Exec(putBack)

			f.wantReveal(token, "", audit.ErrTampered)
			_, err := f.log.Verify(t.Context())
			check.ErrorContains(t, "Verify", err, "erased, and are back")
			_, err = f.log.Repair(t.Context(), "a test")
			check.NoError(t, "Repair", err)
			f.wantReveal(token, "", pii.ErrNotFound)
		})
	}
}

func TestAMissingValueIsFound(t *testing.T) {
	f := newTokenFixture(t)
	token := f.add(ledgertest.Viewed, "ann", "flu")
	f.Exec("DELETE FROM e11y_vault")
	f.wantReveal(token, "", audit.ErrTampered)
	result, err := f.log.Repair(t.Context(), "a test")
	check.ErrorContains(t, "Repair", err, "record 1: the vault lacks a value")
	check.DeepEqual(t, "what is lost", result.Lost, []string{"values that records refer to, and the vault lacks: 1"})

	_, err = f.log.Repair(t.Context(), "a test", audit.WithLossAccepted(func([]string) bool { return true }))
	check.NoError(t, "Repair with the loss accepted", err)
	f.wantReveal(token, "", pii.ErrNotFound)
}

func TestLegacyRecordsDecideWhichValuesGo(t *testing.T) {
	const (
		shared = "tok_0123456789abcdef0123456789abcdef"
		own    = "tok_fedcba9876543210fedcba9876543210"
	)
	for _, where := range []string{"tail", "index", "archive"} {
		t.Run(where, func(t *testing.T) {
			t.Cleanup(ledger.ShrinkRuns(8, 4))
			ctx := t.Context()
			f := newTokenFixture(t)
			for _, use := range [][2]string{{"ann", shared}, {"ann", own}, {"bob", shared}} {
				ledgertest.Must(f.vault.Put(ctx, pii.VaultEntry{Key: use[1], Value: []byte("flu"), Subject: use[0]}))
				check.NoError(t, "AppendLegacy", f.Ledger().AppendLegacy(ctx, f.event(ledgertest.Viewed, use[0], use[1]), use[0]))
			}
			if where == "archive" {
				arch := ledgertest.Must(archive.New(f.log, archive.Dir(t.TempDir())))
				ledgertest.Must(arch.Sync(ctx))
				check.NoError(t, "archiving", ledgertest.Remove(ctx, f.log, record.Archive, 1, 2, 3))
				f.manager = ledgertest.Must(retention.New(f.log, retention.WithArchive(arch)))
			}
			if where != "tail" {
				f.Fill(ctx, 1, 32)
			}

			f.Exec("DELETE FROM e11y_vault_subjects")
			f.erase("ann")
			f.wantReveal(shared, "flu", nil)
			f.wantReveal(own, "", pii.ErrNotFound)
		})
	}
}

func TestARestoredLogNeedsNoVault(t *testing.T) {
	ctx := t.Context()
	f := newTokenFixture(t)
	token := f.add(ledgertest.Viewed, "ann", "flu")
	dir := archive.Dir(t.TempDir())
	ledgertest.Must(ledgertest.Must(archive.New(f.log, dir)).Sync(ctx))

	store := ledgertest.Must(archivertest.SQLite.Open(archivertest.SQLite.New(t)))
	f.vault = ledgertest.Must(audit.NewVault(store, f.Ring))
	drill := ledgertest.Must(audit.Open(ctx, store, f.Ring))
	defer drill.Close(ctx)
	ledgertest.Must(ledgertest.Must(archive.New(drill, dir)).Restore(ctx, "a drill"))
	archivertest.Verify(t, drill)
	f.wantReveal(token, "", pii.ErrNotFound)
}
