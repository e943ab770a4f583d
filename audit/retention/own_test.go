package retention_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// An accessPayload stands in for those of package access.
type accessPayload struct {
	Purpose string `json:"purpose" e11y:"reason"`
	About   string `json:"about" e11y:"subject"`
}

// addAccess stores one of the log's own records of access, by the fixture's actor.
func (f *fixture) addAccess(name string, payload accessPayload) (receipt event.Receipt) {
	f.t.Helper()
	err := f.Ledger().Update(f.ctx, "acme", func(tx *ledger.Tx) (err error) {
		receipt, err = ledger.DefineOwn[accessPayload]("access."+name, record.Note).Add(f.ctx, tx, payload)
		return err
	})
	check.NoError(f.t, "adding a record of access", err)
	return receipt
}

func testAccessFloor(t *testing.T, f *fixture) {
	added := []event.Receipt{
		f.addAccess("read", accessPayload{}),
		f.addAccess("approval.used", accessPayload{}),
		f.addAccess("approval.requested", accessPayload{About: ann}),
	}
	m := f.manager(retention.WithArchive(f.archive()))
	const names = "e11y.audit.access.*"
	f.ahead = day / 2
	f.enable(m, retention.Rule{Name: names, Keep: 1, Mode: retention.Archive})
	f.wantRun(m, counts{archived: 1, retained: 2})
	f.ahead = 364 * day
	f.enable(m, retention.Rule{Name: names, Keep: 1})
	f.wantRun(m, counts{retained: 3})

	e := must(m.Erase(f.ctx, retention.Request{Subject: "officer", AsActor: true, Reason: "hiding"}))
	check.Contains(t, "Kept", fmt.Sprint(e.Kept), "records of access")
	f.wantRemoved(f.Log, added, record.Archive, 0, 0)
	must(m.Erase(f.ctx, eraseAnn))
	f.wantRemoved(f.Log, added, record.Archive, 0, record.Erase)

	f.ahead = 367 * day
	f.wantRun(m, counts{purged: 3})
}

func testMentions(t *testing.T, f *fixture) {
	const subject = "Ann Lee"
	m := f.manager()
	pending := must(m.Erase(f.ctx, retention.Request{Subject: subject, Reason: "ANN LEE asked", Grace: retention.Day}))
	check.NoError(t, "CancelErasure", m.CancelErasure(f.ctx, pending.ID, "ann lee (not Ann Leek) withdrew"))
	cancelled := must(m.Erasures(f.ctx))[0]
	check.Equal(t, "the request's reason", cancelled.Requested.Reason, "[subject] asked")
	check.Equal(t, "the cancellation's", cancelled.Ended.Reason, "[subject] (not Ann Leek) withdrew")

	request := retention.Request{Subject: subject, Reason: "asked"}
	check.NotContains(t, "NotReached", fmt.Sprint(must(m.Erase(f.ctx, request)).NotReached), "free text")
	read := f.addAccess("read", accessPayload{Purpose: "a complaint by ann lee."})
	must(m.PlaceHold(f.ctx, "C", retention.Scope{Name: "a"}, "Ann Lee v. Acme"))
	e := must(m.Erase(f.ctx, request))
	want := fmt.Sprintf("free text (2), such as record %d, %d.", read.Seq, read.Seq+1)
	check.Contains(t, "NotReached", fmt.Sprint(e.NotReached), want)
	check.NotContains(t, "the proof", strings.ToLower(e.Proof), "hold", "ann lee")
}

func testSubjectAsImpersonator(t *testing.T, f *fixture) {
	impersonator := &event.Actor{Email: "ANN@example.com"}
	ctx := event.WithActor(f.ctx, event.Actor{ID: "bob", Impersonator: impersonator})
	must(f.manager().Erase(ctx, eraseAnn))
	actor := f.ownRecords("erasure.requested")[0].Event.Actor()
	check.Equal(t, "the actor's id", actor.ID, "bob")
	check.DeepEqual(t, "the impersonator", actor.Impersonator, &event.Actor{Type: "subject"})
}
