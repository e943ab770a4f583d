package retention_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

const ann = "ann@example.com"

var eraseAnn = retention.Request{Subject: ann, Reason: "Ann@example.com wrote to us"}

func testErasure(t *testing.T, f *fixture) {
	added := f.add(
		testEvent{Name: "a", Subject: ann},
		testEvent{Name: "a", Subject: "bob"},
		testEvent{Name: "a", Subject: ann, Order: "o-1"},
		testEvent{Name: "a", Subject: ann, Retain: 10 * day},
		testEvent{Name: "a", Subject: "bob", Actor: ann},
	)
	vault := must(audit.NewVault(f.Store, f.Ring))
	inVault := func(key string) bool {
		_, found, err := vault.Get(f.ctx, "acme", key)
		check.NoError(t, "Get", err)
		return found
	}
	for _, subject := range []string{ann, "bob"} {
		must(vault.Put(f.ctx, pii.VaultEntry{Tenant: "acme", Key: subject, Subject: subject, Value: []byte("v")}))
	}
	m := f.manager()
	hold := must(m.PlaceHold(f.ctx, "C-7", retention.Scope{Subject: ann, Resource: audit.Resource{Type: "order"}}, "dispute"))
	size := f.size()
	preview := must(m.Erase(f.ctx, eraseAnn, retention.WithDryRun()))
	check.Equal(t, "the preview's DryRun", preview.DryRun, true)
	check.Equal(t, "the preview's Erased", preview.Erased, 1)
	wantLen(t, "the preview's Kept", preview.Kept, 3)
	check.Equal(t, "the log's size after the preview", f.size(), size)

	e := must(m.Erase(f.ctx, eraseAnn))
	f.wantRemoved(f.Log, added, record.Erase, 0, 0, 0, 0)
	check.Equal(t, "State", e.State, retention.Done)
	check.Equal(t, "Erased", e.Erased, 1)
	check.Equal(t, "SubjectTag", e.SubjectTag, m.SubjectTag(f.ctx, ann))
	check.Equal(t, "her entry is in the vault", inVault(ann), true)
	wantLen(t, "Kept", e.Kept, 3)
	check.Equal(t, "Kept[0].Hold", e.Kept[0].Hold, hold.ID)
	check.Equal(t, "Kept[0].Events[0]", e.Kept[0].Events[0], added[2].ID)
	check.Contains(t, "Kept[0].Why", e.Kept[0].Why, "C-7")
	check.Contains(t, "Kept[1].Why", e.Kept[1].Why, "tax law")
	check.Equal(t, "the time to Kept[1].Until", time.Until(e.Kept[1].Until).Round(day), 10*day)
	check.Contains(t, "NotReached[0]", e.NotReached[0], "only the actor (1)")
	checkProof(t, e, f.Ring.Public())

	// Once nothing stands in the way, she asks again herself.
	check.NoError(t, "ReleaseHold", m.ReleaseHold(f.ctx, hold.ID, "settled"))
	f.ahead = 11 * day
	self := event.WithActor(f.ctx, event.Actor{ID: "u-1", Email: ann})
	self = event.WithClient(self, event.Client{Address: "192.0.2.7"})
	again := eraseAnn
	again.AsActor = true
	e = must(m.Erase(self, again))
	check.Equal(t, "the second erasure's Erased", e.Erased, 3)
	check.Equal(t, "its Notes", e.Notes, 1)
	check.Equal(t, "its VaultEntries", e.VaultEntries, 1)
	check.DeepEqual(t, "its Kept", e.Kept, nil)
	check.Equal(t, "her entry is in the vault", inVault(ann), false)
	check.Equal(t, "bob's entry is in the vault", inVault("bob"), true)
	f.wantRemoved(f.Log, added, record.Erase, 0, record.Erase, record.Erase, record.Erase)
	left := must(json.Marshal([]any{
		must(f.Page(f.ctx, audit.Query{}, "")),
		must(m.Erasures(f.ctx)),
		must(m.Holds(f.ctx)),
	}))
	check.NotContains(t, "the records, erasures and holds", strings.ToLower(string(left)), ann, `"u-1"`, "192.0.2")

	check.NoError(t, "Freeze", f.Ledger().Freeze(f.ctx, "acme", "alarm"))
	_, err := m.Erase(f.ctx, retention.Request{Subject: "bob", Reason: "asked"})
	check.ErrorIs(t, "Erase", err, audit.ErrFrozen)
	_, err = m.Erase(f.ctx, retention.Request{Reason: "everybody?"})
	check.ErrorIs(t, "Erase", err, retention.ErrInvalid)
}

// checkProof checks that the proof of an erasure of one record states it, and cannot be forged.
func checkProof(t *testing.T, e retention.Erasure, public *keys.Public) {
	t.Helper()
	mailed := "\ufeff" + strings.ReplaceAll(e.Proof, "\n", "\r\n")
	proven, err := retention.VerifyErasure([]byte(mailed), public)
	check.NoError(t, "VerifyErasure", err)
	check.NotContains(t, "the proof", strings.ToLower(e.Proof), "hold", "held", "case", `c-7"`, e.Kept[0].Hold)
	wantLen(t, "the proof's Kept", proven.Kept, 2)
	check.DeepEqual(t, "its retained record", proven.Kept[0], e.Kept[1])
	check.Equal(t, "its other kept records", proven.Kept[1].Records, 1)
	proven.Kept = e.Kept
	check.Equal(t, "what else the proof states", fmt.Sprint(proven), fmt.Sprint(e))

	altered := strings.Replace(e.Proof, `"erased":1`, `"erased":3`, 1)
	_, err = retention.VerifyErasure([]byte(altered), public)
	check.ErrorIs(t, "VerifyErasure of an altered proof", err, audit.ErrTampered)
	_, err = retention.VerifyErasure([]byte(e.Proof), must(keys.Generate()).Public())
	check.ErrorIs(t, "VerifyErasure with other keys", err, audit.ErrMissingKey)
}

func testGrace(t *testing.T, f *fixture) {
	added := f.add(testEvent{Name: "a", Subject: ann}, testEvent{Name: "a", Subject: "bob"})
	m := f.manager()
	later := func(subject string) retention.Erasure {
		return must(m.Erase(f.ctx, retention.Request{Subject: subject, Reason: "asked", Grace: 30 * retention.Day}))
	}
	hers := later(ann)
	his := later("bob")
	check.Equal(t, "State", hers.State, retention.Pending)
	check.Equal(t, "Proof", hers.Proof, "")
	check.Equal(t, "the ID of a repeated request", later(ann).ID, hers.ID)
	check.NoError(t, "CancelErasure", m.CancelErasure(f.ctx, his.ID, "changed his mind"))
	check.ErrorIs(t, "CancelErasure", m.CancelErasure(f.ctx, his.ID, "again"), retention.ErrNotFound)
	check.ErrorIs(t, "CancelErasure", m.CancelErasure(f.ctx, added[0].ID, "no erasure"), retention.ErrNotFound)
	added = append(added, f.add(testEvent{Name: "a", Subject: ann})...)
	f.ahead = 29 * day
	must(m.Run(f.ctx))
	f.wantRemoved(f.Log, added, 0, 0, 0)

	f.Reopen()
	f.ahead = 31 * day
	m = f.manager()
	finished := must(m.Run(f.ctx)).Erasures
	wantLen(t, "the run's Erasures", finished, 1)
	check.Equal(t, "its ID", finished[0].ID, hers.ID)
	check.Equal(t, "its Erased", finished[0].Erased, 2)
	f.wantRemoved(f.Log, added, record.Erase, 0, record.Erase)
	all := must(m.Erasures(f.ctx))
	wantLen(t, "Erasures", all, 2)
	check.Equal(t, "hers has a proof", all[0].Proof != "", true)
	check.Equal(t, "the State of his", all[1].State, retention.Cancelled)
}

func testErasureInArchive(t *testing.T, f *fixture) {
	added := f.add(
		testEvent{Name: "a", Subject: ann, Age: 2 * day},
		testEvent{Name: "b", Subject: ann},
		testEvent{Name: "a", Subject: "bob", Age: 2 * day},
	)
	// An archive that waits for an age must catch up with an erasure all the same.
	m := f.manager(retention.WithArchive(f.archive(archive.WithAge(time.Hour))))
	f.enable(m, archiveAfterADay)
	must(m.Run(f.ctx))
	f.wantRemoved(f.Log, added, movedOut, 0, movedOut)
	_, err := f.manager().Erase(f.ctx, eraseAnn)
	check.ErrorIs(t, "Erase", err, retention.ErrNoArchive)

	check.Equal(t, "Erased", must(m.Erase(f.ctx, eraseAnn)).Erased, 2)
	reports := must(archive.Verify(f.ctx, archive.Dir(f.dir), f.Ring))
	check.Equal(t, "records destroyed in the archive", reports[0].Destroyed, 2)
	f.wantRemoved(f.restored(), added, record.Erase, record.Erase, 0)
	must(f.archive().Restore(f.ctx, "audit"))
	f.wantRemoved(f.Log, added, record.Purge, record.Erase, 0)
}

func testExport(t *testing.T, f *fixture) {
	added := f.add(
		testEvent{Name: "old", Subject: ann, Order: "o-1", Age: 2 * day},
		testEvent{Name: "a", Subject: "bob", Actor: ann},
		testEvent{Name: "a", Subject: ann},
	)
	archivertest.Append(t, event.WithTenant(f.ctx, "other"), f.Log, testEvent{Name: "a", Subject: ann})
	first := must(json.Marshal(must(f.Get(f.ctx, added[0].ID))))
	m := f.manager(retention.WithArchive(f.archive()))
	f.enable(m, retention.Rule{Name: "old", Keep: retention.Day, Mode: retention.Archive})
	must(m.Run(f.ctx))
	must(m.PlaceHold(f.ctx, "secret-case", retention.Scope{Subject: ann}, "inquiry"))
	tests := []struct {
		name    string
		request retention.Request
		want    int
	}{
		{name: "as the subject", request: retention.Request{Subject: ann, Reason: "article 20"}, want: 2},
		{name: "as the actor too", request: retention.Request{Subject: ann, Reason: "article 20", AsActor: true}, want: 3},
		{name: "an unknown subject", request: retention.Request{Subject: `no"body`, Reason: "article 20"}, want: 0},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			var out bytes.Buffer
			n, err := m.ExportSubject(f.ctx, &out, test.request)
			check.NoError(t, "ExportSubject", err)
			check.Equal(t, "ExportSubject", n, test.want)
			var doc struct {
				Subject string
				Count   int
				Records []json.RawMessage
			}
			check.NoError(t, "json.Unmarshal", json.Unmarshal(out.Bytes(), &doc))
			check.Equal(t, "the document's subject", doc.Subject, test.request.Subject)
			check.Equal(t, "its count", doc.Count, test.want)
			wantLen(t, "its records", doc.Records, test.want)
			if test.want > 0 {
				check.Equal(t, "its first record", string(doc.Records[0]), string(first))
			}
		})
	}
	check.Equal(t, "records of exports", len(f.ownRecords("subject.exported")), 3) // one from each subtest

	var out bytes.Buffer
	_, err := f.manager().ExportSubject(f.ctx, &out, eraseAnn)
	check.ErrorIs(t, "ExportSubject", err, retention.ErrNoArchive)
	if json.Valid(out.Bytes()) {
		t.Errorf("an export that lacks a record wrote %s, want JSON that is not valid", &out)
	}
}
