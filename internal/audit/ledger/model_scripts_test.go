package ledger_test

import (
	"slices"
	"testing"

	"github.com/e11y-go/e11y/audit"
)

// The holder's moves that once worked, judged by the same model as the random ones.
func TestHoldersKnownMoves(t *testing.T) {
	scripts := map[string]func(*game){
		"the entry of a branch at the head": (*game).swapInBranchEntry,
		"the last entry away for an append": (*game).hideLastEntry,
		"an entry away while a run is made": (*game).hideEntryFromIndex,
		"an erased record put back":         (*game).putBackErased,
		"a checkpoint away during a sync":   (*game).hideCheckpointFromSync,
		"a damaged original is restored":    (*game).restoreDamagedOriginal,
		"a cut during a repair":             (*game).cutDuringRepair,
	}
	onEachStore(t, func(t *testing.T, stage *stage) {
		for name, script := range scripts {
			t.Run(name, func(t *testing.T) {
				g := stage.newGame(t, 1)
				g.play(func() { script(g) })
			})
		}
	})
}

// rowOf returns the row of a table, for a record, among some.
func rowOf(rows []row, table string, seq uint64) row {
	return rows[slices.IndexFunc(rows, func(r row) bool { return r.table.name == table && r.seq() == seq })]
}

// completeRun appends up to the end of the first run of the index.
func (g *game) completeRun() {
	for g.size < 8 {
		g.appendEvent()
	}
}

func (g *game) swapInBranchEntry() {
	g.completeRun() // so that the next few appends make none, which verification would find wrong
	g.branchOff()
	g.placeHold()
	g.restart()
	entry := rowOf(g.holder.branches[0], "e11y_entries", g.size)
	g.holder.plant(entry.key(), entry)
	g.appendEvent()
	g.holder.undo()
	g.verify()
}

func (g *game) hideLastEntry() {
	g.completeRun()
	g.placeHold()
	g.appendEvent()
	g.restart()
	g.holder.plant(rowOf(g.holder.seen, "e11y_entries", g.size).key(), row{})
	g.appendEvent()
	g.holder.undo()
	g.verify()
}

func (g *game) hideEntryFromIndex() {
	hidden := g.stored[0]
	g.holder.plant(rowOf(g.holder.seen, "e11y_entries", hidden.seq).key(), row{})
	g.completeRun()
	g.holder.undo()
	g.checkQuery(audit.Query{Subject: hidden.subject})
}

func (g *game) putBackErased() {
	isDestroyed := func(e *modelEvent) bool { return e.destroyed }
	for !slices.ContainsFunc(g.stored, isDestroyed) {
		g.appendEvent()
		g.erase()
	}
	erased := g.stored[slices.IndexFunc(g.stored, isDestroyed)]
	for _, table := range []string{"e11y_records", "e11y_keys", "e11y_entries"} {
		whole := rowOf(g.holder.seen, table, erased.seq)
		g.holder.plant(whole.key(), whole)
	}
	g.checkQuery(audit.Query{})
}

// cutDuringRepair takes the last record away before each transaction of a repair in turn.
func (g *game) cutDuringRepair() {
	for turn, transactions := 0, 1; turn < transactions; turn++ {
		g.appendEvent()
		pos := rowOf(g.holder.seen, "e11y_records", 1).pos()
		junk := row{table: tables[6], values: []any{pos, []byte("junk")}, text: "junk"}
		g.holder.plant(junk.key(), junk) // so that the repair has something to record
		last := g.size

		transactions = 0
		g.beforeTransaction = func() {
			if transactions == turn {
				g.holder.cutAfter(pos + int64(last) - 2)
			}
			transactions++
		}
		g.repair()
		g.beforeTransaction = nil
		transactions = max(transactions, 4) // a repair that is refused ends early
		g.holder.undo()
		g.verify()
		if !g.appendEvent() {
			g.failf("the log takes no record after a cut before transaction %d was undone, want it to", turn)
		}
	}
}

// hideCheckpointFromSync deletes the first checkpoint once a Sync has stored it and read it back.
func (g *game) hideCheckpointFromSync() {
	sightings := 0
	g.beforeTransaction = func() {
		for key, r := range g.holder.current {
			if r.table.name != "e11y_checkpoints" {
				continue
			}
			sightings++
			if sightings == 2 {
				g.holder.plant(key, row{})
			}
		}
	}
	g.restore()
	g.beforeTransaction = nil
}

// restoreDamagedOriginal cuts a log, and hides the record that says whose its archive is.
func (g *game) restoreDamagedOriginal() {
	started := g.size + 1
	g.restore()
	g.appendEvent()
	g.restore()
	pos := rowOf(g.holder.seen, "e11y_records", started).pos()
	g.holder.cutAfter(pos + 1)
	g.holder.plant(rowOf(g.holder.seen, "e11y_keys", started).key(), row{})
	_, err := g.archive.Restore(g.ctx, "a loss")
	g.succeeded("Restore", err)
}
