package ledgertest

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

func testVault(t *testing.T, f *Fixture) {
	const key = "token/the-key"
	ctx := t.Context()
	_, store := f.Another(f.Ring)
	vaults := []pii.Vault{Must(audit.NewVault(f.Store, f.Ring)), Must(audit.NewVault(store, f.Ring))}
	// wantValue checks what Get returns. An empty want asks for no entry.
	wantValue := func(what, tenant, key, want string) {
		t.Helper()
		value, found, err := vaults[1].Get(ctx, tenant, key)
		check.NoError(t, "Get "+what, err)
		equal(t, "the value "+what, string(value), want)
		equal(t, "found "+what, found, want != "")
	}

	// Of several writers at once, the first wins.
	var wg sync.WaitGroup
	values := make([]string, 8)
	for i := range values {
		wg.Go(func() {
			entry := pii.VaultEntry{Key: key, Value: fmt.Append(nil, "the-secret-", i), Subject: fmt.Sprint("the-subject-", i)}
			values[i] = string(Must(vaults[i%2].Put(ctx, entry)))
		})
	}
	wg.Wait()
	equal(t, "the values that Put returned", values, slices.Repeat(values[:1], len(values)))
	check.NoError(t, "Rotate", f.Ring.Rotate(ctx))
	wantValue("after a rotation", "", key, values[0])
	wantValue("for another tenant", "other", key, "")
	check.NotContains(t, "the store", string(f.Dump()), "the-") // no key, value or subject is in clear

	past := time.Now().Add(-time.Second)
	Must(vaults[0].Put(ctx, pii.VaultEntry{Key: "day", Value: []byte("old"), Subject: "gone", Expires: past}))
	wantValue("after it expired", "", "day", "")
	replaced := Must(vaults[0].Put(ctx, pii.VaultEntry{Key: "day", Value: []byte("new"), Expires: time.Now().Add(time.Hour)}))
	equal(t, "Put over an expired entry", string(replaced), "new")

	// A new vault sweeps at its first Put.
	fresh := Must(audit.NewVault(f.Store, f.Ring))
	Must(fresh.Put(ctx, pii.VaultEntry{Key: "swept", Subject: "gone", Expires: past}))
	equal(t, "rows of e11y_vault", len(f.Select("SELECT slot FROM e11y_vault")), 2)
	equal(t, "rows of e11y_vault_subjects", len(f.Select("SELECT slot FROM e11y_vault_subjects")), 8)
	f.Intact(0)

	var erased int
	err := f.Ledger().Update(ctx, "", func(tx *ledger.Tx) (err error) {
		subject := tx.Term(record.SubjectTerm, "the-subject-5", "")
		erased, _, err = tx.EraseVault(ledger.VaultErasure{Subjects: []record.Term{subject}})
		return err
	})
	check.NoError(t, "EraseVault", err)
	equal(t, "entries erased", erased, 1)
	wantValue("after one of its subjects was erased", "", key, "")
	wantValue("of no subject, after the erasure", "", "day", "new")
}
