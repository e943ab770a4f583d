package ledger_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/postgres"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/testutil/pgtest"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// A seeded model plays the database's holder against the library. It learns what
// was committed from the headers, before the holder can touch them. It then checks that
// each removal was allowed, and that each call gives the model's answer or ErrTampered.

var (
	seeds     = flag.Int("seeds", 0, "how many histories the holder plays on each store, in place of the default")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first of them")
)

// onEachStore runs a test on SQLite and on PostgreSQL, with index runs so short that a game has several.
func onEachStore(t *testing.T, test func(*testing.T, *stage)) {
	t.Cleanup(ledger.ShrinkRuns(8, 4))
	on := func(t *testing.T, backend ledgertest.Backend) {
		test(t, &stage{backend: backend, ring: ledgertest.Must(keys.Generate()), main: backend.New(t), branch: backend.New(t)})
	}
	t.Run("SQLite", func(t *testing.T) { on(t, archivertest.SQLite) })
	t.Run("PostgreSQL", func(t *testing.T) {
		on(t, pgtest.Start(t).Backend(func(url string) (audit.Store, error) { return postgres.Open(context.Background(), url) }))
	})
}

func TestHolder(t *testing.T) { onEachStore(t, playAll) }

func playAll(t *testing.T, stage *stage) {
	n := defaultSeeds
	if strings.HasSuffix(t.Name(), "PostgreSQL") {
		n /= 8 // each takes several times as long
	}
	n = cmp.Or(*seeds, n)
	var calls, refused int
	for seed := *firstSeed; seed < *firstSeed+uint64(n) && !t.Failed(); seed++ {
		g := stage.newGame(t, seed)
		g.play(g.playAtRandom)
		calls += g.calls
		refused += g.refused
	}
	t.Logf("%d calls, of which %d found tampering", calls, refused)
	if t.Failed() {
		return
	}
	// A library that refused everything would pass the rest.
	if refused == 0 || refused > calls/2 {
		t.Errorf("%d of %d calls found tampering, want some, and at most half", refused, calls)
	}
}

// A stage is what all games on one kind of store share.
type stage struct {
	backend      ledgertest.Backend
	ring         *keys.Ring
	main, branch string // where the stores are
}

// A game is one history.
type game struct {
	*stage
	t      *testing.T
	ctx    context.Context
	seed   uint64
	random *rand.Rand
	steps  []string
	holder *holder
	dir    string // of the archive

	// The process under test.
	log     *audit.Log
	vault   pii.Vault
	manager *retention.Manager
	archive *archive.Archive

	playing    bool // a call may find tampering
	interferes bool // the holder then acts inside calls too

	beforeTransaction func() // a scripted move inside a call, or nil

	model
	calls, refused int
}

// A model is what the store should hold.
type model struct {
	size    uint64
	events  map[string]*modelEvent // by id, from when they are made
	stored  []*modelEvent          // in order
	staged  []*modelEvent
	made    []*modelEvent     // those of cut branches too
	holds   map[string]string // the subject of each in force, by its id
	erasing map[string]bool   // subjects whose erasure is recorded and due
	waiting []string          // the ids of erasures in their grace period
	gone    map[string]string // the erased values, by their tokens
	kept    []audit.Checkpoint
	roots   map[uint64][32]byte // of every checkpoint that was handed out

	onRecord func(h *record.Header) // what the call under way makes of its own records
}

// A modelEvent is an event, and what has become of it.
type modelEvent struct {
	id, name, subject, secret string
	old                       bool // its rule is due
	event                     *event.Event

	seq       uint64 // 0 until it is stored
	token     string // that stands for the secret in its record, once that has been read
	destroyed bool

	moved     bool
	mayBeBack bool // since it was moved, a restore has failed or the holder has put back a row of it
}

func (e *modelEvent) isRetained() bool { return e.name == ledgertest.Paid.Name }

func (m *model) isHeld(subject string) bool {
	return slices.Contains(slices.Collect(maps.Values(m.holds)), subject)
}

func (s *stage) newGame(t *testing.T, seed uint64) *game {
	g := &game{stage: s, t: t, ctx: t.Context(), seed: seed, random: rand.New(rand.NewPCG(seed, 0))}
	g.model = model{
		events:  map[string]*modelEvent{},
		holds:   map[string]string{},
		erasing: map[string]bool{},
		gone:    map[string]string{},
		roots:   map[uint64][32]byte{},
	}
	return g
}

func (g *game) trace(format string, args ...any) {
	g.steps = append(g.steps, fmt.Sprintf(format, args...))
}

// failf ends the game, and prints all that led there.
func (g *game) failf(format string, args ...any) {
	g.t.Helper()
	g.playing = false
	g.t.Fatalf("seed %d: %s\n%s", g.seed, fmt.Sprintf(format, args...), strings.Join(g.steps, "\n"))
}

// play sets up a log, runs the holder's moves, and recovers from them.
func (g *game) play(moves func()) {
	g.dir = ledgertest.Must(os.MkdirTemp("", "archive"))
	defer os.RemoveAll(g.dir) //nolint:errcheck // it is a temporary directory
	store := ledgertest.Must(g.backend.Open(g.main))
	defer store.Close()
	g.holder = &holder{
		t:      g.t,
		db:     sqldb.Of(store),
		random: g.random,
		trace:  g.trace,
		wrote:  g.noteReturn,
		isSeen: map[string]bool{},
	}
	replaceAll(g.t, g.holder.db, nil)
	g.open()
	defer func() {
		g.playing = false
		_ = g.log.Close(g.ctx) // a failed game may leave it beyond sealing
	}()

	g.setPolicy()
	g.appendEvents()
	g.playing = true
	moves()
	g.playing = false
	g.recover()
}

func (g *game) playAtRandom() {
	g.interferes = true
	const operations = 40
	for range operations {
		g.operate()
		switch n := g.random.IntN(10); {
		case n < 3:
			g.holder.tamper()
		case n < 7:
			g.holder.undo()
		}
	}
}

// open starts a process that knows only the newest kept checkpoint.
func (g *game) open() {
	opened := ledgertest.Must(g.backend.Open(g.main))
	db := watchedDB{DB: sqldb.Of(opened), before: g.interfere, committed: g.observe}
	store := struct {
		sqldb.Handle
		io.Closer
	}{Handle: sqldb.NewHandle(db), Closer: opened}

	g.vault = ledgertest.Must(audit.NewVault(store, g.ring))
	g.log = ledgertest.Must(audit.Open(g.ctx, store, g.ring,
		audit.WithPolicy(tokenizing(g.vault)),
		audit.WithCheckpoints(g.keep),
		audit.WithKeptCheckpoints(g.kept...),
		audit.WithErrorHandler(func(err error) { g.trace("  reported: %v", err) }),
	))
	g.archive = ledgertest.Must(archive.New(g.log, archive.Dir(g.dir)))
	g.manager = ledgertest.Must(retention.New(g.log, retention.WithArchive(g.archive)))
}

func tokenizing(vault pii.Vault) pii.Policy {
	return pii.Standard(pii.WithVault(vault), pii.WithRule("extra", "tokenize"))
}

func (g *game) keep(_ context.Context, c audit.Checkpoint) error {
	if root, seen := g.roots[c.Size()]; seen && root != c.Root() {
		g.t.Errorf("seed %d: got a second root for %d records, want one", g.seed, c.Size())
	}
	g.roots[c.Size()] = c.Root()
	if len(g.kept) == 0 || c.Size() > g.kept[0].Size() {
		g.kept = []audit.Checkpoint{c}
	}
	return nil
}

// interfere lets the holder act between two transactions of a call.
func (g *game) interfere() {
	if g.beforeTransaction != nil {
		g.beforeTransaction()
	}
	if !g.playing || !g.interferes {
		return
	}
	switch n := g.random.IntN(100); {
	case n < 3:
		g.holder.tamper()
	case n < 8:
		g.holder.undo()
	}
}

// noteReturn allows for the one thing that the holder may do: restore an archived record.
func (g *game) noteReturn(r row) {
	for _, e := range g.stored {
		if e.moved && e.seq == r.seq() {
			e.mayBeBack = true
		}
	}
}

// observe takes in the records that a transaction has added.
func (g *game) observe() {
	before := g.holder.current
	g.holder.look()
	var added []record.Header
	for key, r := range g.holder.current {
		if r.table.name != "e11y_records" || before[key].text == r.text {
			continue
		}
		if h, err := record.ParseHeader(r.values[2].([]byte)); err == nil && h.Seq > g.size {
			added = append(added, h)
		}
	}
	slices.SortFunc(added, func(a, b record.Header) int { return cmp.Compare(a.Seq, b.Seq) })
	for _, h := range added {
		g.trace("  record %d: %s, removes %d of %v", h.Seq, h.Name, h.Removes, h.Listed)
		if h.Seq != g.size+1 {
			g.problemf("record %d was added after record %d", h.Seq, g.size)
		}
		g.size = h.Seq
		g.takeIn(&h)
	}
}

// problemf is failf for the inside of a call, which must be left to return.
func (g *game) problemf(format string, args ...any) {
	g.t.Errorf("seed %d: %s\n%s", g.seed, fmt.Sprintf(format, args...), strings.Join(g.steps, "\n"))
}

func (g *game) takeIn(h *record.Header) {
	if !h.Kind.Own() {
		e := g.events[h.ID]
		if e == nil || e.seq != 0 {
			g.problemf("record %d is of an event that is stored already, or is of a cut branch", h.Seq)
			return
		}
		e.seq = h.Seq
		g.stored = append(g.stored, e)
		return
	}
	if g.onRecord != nil {
		g.onRecord(h)
	}
	for _, e := range g.stored {
		if h.Removes != 0 && isListed(h, e.seq) {
			g.remove(e, h)
		}
	}
}

func isListed(h *record.Header, seq uint64) bool {
	return slices.ContainsFunc(h.Listed, func(r record.Range) bool { return r.First <= seq && seq <= r.Last })
}

// remove checks that a record may lose what a removal takes.
func (g *game) remove(e *modelEvent, h *record.Header) {
	destroys := h.Removes.Has(record.TermsPart)
	isErasure := strings.Contains(h.Name, "erasure")
	switch {
	case !e.destroyed && g.isHeld(e.subject): // an erased record is nobody's
		g.problemf("record %d is held, and record %d removes it", e.seq, h.Seq)
	case destroys && e.isRetained():
		g.problemf("record %d is retained, and record %d destroys it", e.seq, h.Seq)
	case isErasure && !g.erasing[e.subject]:
		g.problemf("record %d is erased, and nobody asked for that", e.seq)
	case !isErasure && !e.old:
		g.problemf("record %d is not due, and record %d removes it", e.seq, h.Seq)
	}
	e.destroyed = e.destroyed || destroys
	e.moved = e.moved || h.Removes.Has(record.HeaderPart)
	e.mayBeBack = false
}

// succeeded reports whether a call did. Any error but ErrTampered ends the game.
func (g *game) succeeded(call string, err error) bool {
	g.t.Helper()
	g.calls++
	g.trace("%s: %v", call, err)
	if g.t.Failed() {
		g.playing = false
		g.t.FailNow()
	}
	if err == nil {
		return true
	}
	if !errors.Is(err, audit.ErrTampered) || !g.playing {
		g.failf("%s: got error %q, want none, or ErrTampered while the holder plays", call, err)
	}
	g.refused++
	return false
}

// recover has the holder give up, and checks that repairs and the archive then bring all back.
func (g *game) recover() {
	g.holder.undo()
	_, err := g.log.Repair(g.ctx, "the game is over")
	if errors.Is(err, audit.ErrTampered) {
		_, err = g.archive.Restore(g.ctx, "the rest is in the archive")
		g.trace("Restore: %v", err) // it may leave to the repair what was destroyed and is back
		_, err = g.log.Repair(g.ctx, "the game is over")
	}
	g.succeeded("Repair", err)
	g.drain()
	g.run()
	g.restore()
	g.verify()
}
