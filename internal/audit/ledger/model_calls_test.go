package ledger_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

var (
	subjects    = []string{"ann", "bob", "cyd", "dan"}
	secrets     = []string{"flu", "gout", "mumps", "pox", "rash", "sore"}
	definitions = []*snapshot.Definition{ledgertest.Paid, ledgertest.Refunded, ledgertest.Viewed}
)

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// operate makes one call, or a few that belong together.
func (g *game) operate() {
	operation := pick(g.random, []func(){
		g.appendEvents, g.appendEvents, g.appendEvents, g.stageEvent, g.drain,
		g.placeHold, g.releaseHold, g.erase, g.erase, g.requestErasure, g.cancelErasure,
		g.run, g.run, g.restore, g.query, g.query, g.get, g.reveal, g.listHolds,
		g.verify, g.restart, g.branchOff, g.repair,
	})
	g.onRecord = nil
	operation()
}

func (g *game) setPolicy() {
	hour := retention.Period(time.Hour)
	mode := pick(g.random, []retention.Mode{retention.Purge, retention.Purge, retention.Tombstone})
	_, err := g.manager.SetPolicy(g.ctx, retention.Policy{Enabled: true, Rules: []retention.Rule{
		{Name: "order.*", Keep: hour, Mode: retention.Archive},
		{Name: "user.*", Keep: hour, Mode: mode},
	}}, "the rules")
	g.succeeded("SetPolicy", err)
}

// newEvent makes an event that the model does not know of yet.
func (g *game) newEvent() *modelEvent {
	definition := pick(g.random, definitions)
	e := &modelEvent{
		name:    definition.Name,
		subject: pick(g.random, subjects),
		secret:  pick(g.random, secrets),
		old:     g.random.IntN(2) == 0,
	}
	action := ledgertest.Action{Users: []string{e.subject}, Extra: e.secret, At: time.Now()}
	if e.old {
		action.At = action.At.Add(-2 * time.Hour)
	}
	e.event = ledgertest.Event(g.ctx, definition, action)
	e.id = e.event.ID()
	g.made = append(g.made, e)
	return e
}

// expect adds an event to the model. It brings its secret to the vault anew, where a purge would leave it.
func (g *game) expect(e *modelEvent) {
	g.events[e.id] = e
	maps.DeleteFunc(g.gone, func(_, secret string) bool { return secret == e.secret })
}

func (g *game) appendEvents() {
	for range 1 + g.random.IntN(4) {
		g.appendEvent()
	}
}

func (g *game) appendEvent() bool {
	e := g.newEvent()
	g.expect(e)
	receipt, err := g.log.Append(g.ctx, e.event)
	ok := g.succeeded(fmt.Sprint("Append of ", e.name, " ", e.subject, " ", e.secret, ", old: ", e.old), err)
	if receipt.Seq != e.seq {
		g.failf("Append gave record %d, want %d", receipt.Seq, e.seq)
	}
	return ok
}

// stageIn stages an event in a store, as a transaction of the application would.
func stageIn(ctx context.Context, log *audit.Log, e *event.Event) error {
	l := (*ledger.Handle)(log).Log()
	tenant, sealed, err := l.Stage(ctx, ledgertest.Must(ledger.InputOf(e)))
	if err != nil {
		return err
	}
	return l.DB().Write(ctx, func(c sqldb.Conn) error { return c.Exec(ledger.InsertStaged, tenant, sealed) })
}

func (g *game) stageEvent() {
	if g.holder.db.HasOutbox() {
		e := g.newEvent()
		g.expect(e)
		g.staged = append(g.staged, e)
		g.succeeded(fmt.Sprint("Stage of ", e.name, " ", e.subject, " ", e.secret), stageIn(g.ctx, g.log, e.event))
	}
}

func (g *game) drain() {
	_, err := g.log.Drain(g.ctx)
	if !g.succeeded("Drain", err) || g.playing {
		return // a row that the holder keeps away is not missed
	}
	for _, e := range g.staged {
		if e.seq == 0 {
			g.failf("the staged event %s is not stored, want it stored", e.id)
		}
	}
}

func (g *game) placeHold() {
	subject := pick(g.random, subjects)
	g.onRecord = func(h *record.Header) {
		if h.Name == "e11y.audit.hold.placed" {
			g.holds[h.ID] = subject
		}
	}
	_, err := g.manager.PlaceHold(g.ctx, "a case", retention.Scope{Subject: subject}, "a subpoena")
	g.succeeded("PlaceHold on "+subject, err)
}

func (g *game) releaseHold() {
	if len(g.holds) == 0 {
		return
	}
	id := pick(g.random, slices.Sorted(maps.Keys(g.holds)))
	if g.succeeded("ReleaseHold on "+g.holds[id], g.manager.ReleaseHold(g.ctx, id, "settled")) {
		delete(g.holds, id)
	}
}

func (g *game) listHolds() {
	holds, err := g.manager.Holds(g.ctx)
	if !g.succeeded("Holds", err) {
		return
	}
	got := map[string]string{}
	for _, h := range holds {
		if h.InForce() {
			got[h.ID] = h.Scope.Subject
		}
	}
	if !maps.Equal(got, g.holds) {
		g.failf("the holds in force are %v, want %v", got, g.holds)
	}
}

func (g *game) erase() {
	subject := pick(g.random, subjects)
	g.onRecord = func(h *record.Header) {
		if h.Name == "e11y.audit.erasure.requested" {
			g.erasing[subject] = true
		}
	}
	before := g.recordsOf(subject)
	result, err := g.manager.Erase(g.ctx, retention.Request{Subject: subject, Reason: "a request"})
	if !g.succeeded("Erase of "+subject, err) {
		return
	}
	delete(g.erasing, subject)
	if result.State != retention.Done {
		g.failf("the erasure is %s, want it done", result.State)
	}
	for _, e := range before {
		if !e.destroyed && !e.isRetained() && !g.isHeld(subject) {
			g.failf("the erasure is done, and record %d is still there", e.seq)
		}
		if e.destroyed && e.token != "" && !g.mayBeNeeded(e.secret) {
			g.gone[e.token] = e.secret
		}
	}
}

// recordsOf returns a subject's records that have not been destroyed, or with "" everyone's.
func (g *game) recordsOf(subject string) (found []*modelEvent) {
	for _, e := range g.stored {
		if !e.destroyed && (subject == "" || e.subject == subject) {
			found = append(found, e)
		}
	}
	return found
}

// mayBeNeeded reports whether an event that stays has a secret, or a held subject has had it.
// For the second a cut branch counts too: its links are authentic, as are those that no record backs.
func (g *game) mayBeNeeded(secret string) bool {
	for _, e := range g.made {
		stays := g.events[e.id] != nil && !e.destroyed
		if e.secret == secret && (stays || g.isHeld(e.subject)) {
			return true
		}
	}
	return false
}

func (g *game) requestErasure() {
	subject := pick(g.random, subjects)
	if g.erasing[subject] {
		return // the request would stand for the one that is due
	}
	result, err := g.manager.Erase(g.ctx, retention.Request{Subject: subject, Reason: "a request", Grace: 30 * retention.Day})
	if g.succeeded("Erase with grace of "+subject, err) && !slices.Contains(g.waiting, result.ID) {
		g.waiting = append(g.waiting, result.ID)
	}
}

func (g *game) cancelErasure() {
	if len(g.waiting) > 0 && g.succeeded("CancelErasure", g.manager.CancelErasure(g.ctx, g.waiting[0], "withdrawn")) {
		g.waiting = g.waiting[1:]
	}
	erasures, err := g.manager.Erasures(g.ctx)
	if !g.succeeded("Erasures", err) {
		return
	}
	var got []string
	for _, e := range erasures {
		if e.State == retention.Pending && e.Due.After(time.Now()) {
			got = append(got, e.ID)
		}
	}
	if !slices.Equal(got, g.waiting) {
		g.failf("the erasures that wait are %v, want %v", got, g.waiting)
	}
}

func (g *game) run() {
	_, err := g.manager.Run(g.ctx)
	if !g.succeeded("Run", err) {
		return
	}
	clear(g.erasing)
	for _, e := range g.recordsOf("") {
		if e.old && !e.moved && !g.isHeld(e.subject) {
			g.failf("the run is done, and record %d is still in the store", e.seq)
		}
	}
}

func (g *game) restore() {
	if _, err := g.archive.Sync(g.ctx); !g.succeeded("Sync", err) {
		return
	}
	_, err := g.archive.Restore(g.ctx, "an audit")
	ok := g.succeeded("Restore", err)
	for _, e := range g.recordsOf("") {
		e.mayBeBack = e.moved && !ok
		e.moved = e.mayBeBack
	}
}

func (g *game) repair() {
	_, err := g.log.Repair(g.ctx, "a try")
	g.succeeded("Repair", err)
}

// restart needs a checkpoint of all that was acknowledged, or the holder could cut the rest off.
func (g *game) restart() {
	if _, err := g.log.Checkpoint(g.ctx); !g.succeeded("Checkpoint", err) {
		return
	}
	g.succeeded("Close", g.log.Close(g.ctx))
	g.open()
}

// branchOff lets another process go on with a copy of the store, and gives the holder the rows that it writes.
func (g *game) branchOff() {
	g.holder.undo()
	wasPlaying := g.playing
	g.playing = false
	defer func() { g.playing = wasPlaying }()
	store := ledgertest.Must(g.backend.Open(g.branch))
	replaceAll(g.t, sqldb.Of(store), g.holder.current)
	policy := tokenizing(ledgertest.Must(audit.NewVault(store, g.ring)))
	log := ledgertest.Must(audit.Open(g.ctx, store, g.ring, audit.WithPolicy(policy), audit.WithErrorHandler(func(error) {})))
	defer log.Close(g.ctx)
	g.trace("a branch after record %d", g.size)

	var written []row
	for i := range 6 {
		// Whatever fails here, there are only fewer rows.
		switch n := g.random.IntN(4); {
		case i == 0 || n < 2:
			log.AppendBatch(g.ctx, []*event.Event{g.newEvent().event, g.newEvent().event, g.newEvent().event})
		case n == 2 && sqldb.Of(store).HasOutbox():
			_ = stageIn(g.ctx, log, g.newEvent().event)
		default:
			_, _ = log.Checkpoint(g.ctx)
			parts := pick(g.random, []record.Parts{record.Erase, record.Purge, record.Archive | record.KeyPart})
			_ = ledgertest.Remove(g.ctx, log, parts, pick(g.random, []uint64{pick(g.random, g.stored).seq, g.size + 2}))
		}
		written = append(written, g.holder.remember(renumberStaged(dumpOf(g.t, sqldb.Of(store))))...)
	}
	g.holder.branches = append(g.holder.branches, written)
	// Until the log has a record of its own there, the branch is as good a future as any.
	g.appendEvent()
}

// renumberStaged gives the rows of an outbox ids that no other outbox will hand out.
func renumberStaged(rows dump) dump {
	renumbered := dump{}
	for _, r := range rows {
		if r.table.name == "e11y_outbox" {
			id := r.values[0].(int64)
			r.values[0] = min(id, -id)
			r.text = fmt.Sprint(r.values[0]) + strings.TrimLeft(r.text, "-0123456789")
		}
		renumbered[r.key()] = r
	}
	return renumbered
}
