package ledger

import (
	"bytes"
	"errors"
	"runtime"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

var errChain = errors.New("it does not follow the record before it")

// A verifier verifies one log, in order and in little memory.
type verifier struct {
	*View
	*problemList
	LogReport
	scope   *VerifyOptions
	trusted []merkle.Checkpoint // those still ahead, smallest first

	frontier      merkle.Frontier
	frontierWrong bool // for a reason that has been reported
	previousLeaf  tlog.Hash
	lastBad       uint64                   // the newest record with a problem
	sealed        merkle.Checkpoint        // the newest good one so far
	runs          [len(levels)]*runBuilder // of the index, rebuilt to compare
	removals      removalCheck
	chain         chainCheck
	lackingValues record.Ranges // the records with a token that the vault lacks
	scratch       []byte
	spare         []Record // the memory of the last chunk, for the next
}

// A chunk is some consecutive records, each checked by itself on the chunk's goroutine.
type chunk struct {
	records     []Record
	results     []checkResult       // one for each record
	idempotency map[uint64][][]byte // the terms in e11y_once, by record
	checkpoints map[uint64][]byte   // the stored notes, by size
	checked     chan struct{}       // closed once records and results are filled in
}

// maxPendingChunks is how many chunks are in memory at once.
const maxPendingChunks = 4

// run verifies the log. Chunks are read ahead and checked in parallel, and then
// checked against each other in order.
func (vr *verifier) run() error {
	size := vr.View.Size
	vr.LogReport = LogReport{Tenant: vr.View.tenant.name, Size: size, From: 1}
	if err := vr.start(); err != nil {
		return err
	}
	var pending []*chunk
	defer func() {
		for _, c := range pending {
			<-c.checked
		}
	}()
	maxPending := min(runtime.GOMAXPROCS(0)+1, maxPendingChunks)
	for next := vr.From; next <= size || len(pending) > 0; {
		if next <= size && len(pending) < maxPending {
			c, after, err := vr.startChunk(next)
			if err != nil {
				return err
			}
			pending = append(pending, c)
			next = after
			continue
		}
		c := pending[0]
		<-c.checked
		pending = slices.Delete(pending, 0, 1)
		for i := range c.records {
			if err := vr.checkInOrder(c, &c.records[i], c.results[i]); err != nil {
				return err
			}
		}
		if err := vr.noteMissingTokens(c.records); err != nil {
			return err
		}
		vr.spare = c.records
		if vr.scope.Progress != nil {
			vr.scope.Progress(vr.frontier.Size, size)
		}
	}
	return vr.finish()
}

// startChunk reads the records from first on and starts their check. It also
// returns where the next chunk begins.
func (vr *verifier) startChunk(first uint64) (c *chunk, next uint64, err error) {
	rows, next, err := vr.storedRows(first, vr.View.Size)
	if err != nil {
		return nil, 0, err
	}
	c = &chunk{
		records:     slices.Grow(vr.spare[:0], len(rows))[:len(rows)],
		results:     make([]checkResult, len(rows)),
		idempotency: map[uint64][][]byte{},
		checkpoints: map[uint64][]byte{},
		checked:     make(chan struct{}),
	}
	vr.spare = nil
	if err := vr.readRelatedRows(c, first, next-1); err != nil {
		return nil, 0, err
	}
	if len(rows) == 0 { // skip the gap, which may be as wide as a forger likes
		const statement = `SELECT min(pos) FROM e11y_records WHERE pos BETWEEN $1 AND $2`
		err := vr.conn.Query(statement, vr.between(first, vr.View.Size), func(r sqldb.Row) error {
			next = max(next, vr.seq(r.Int(0)))
			return nil
		})
		if err != nil {
			return nil, 0, err
		}
	}
	go vr.checkChunk(c, rows)
	return c, next, nil
}

// readRelatedRows gives c the idempotency terms and the checkpoints of its records.
func (vr *verifier) readRelatedRows(c *chunk, first, last uint64) error {
	err := vr.eachValue(idempotencyTable, first, last, func(seq uint64, term []byte) error {
		c.idempotency[seq] = append(c.idempotency[seq], term)
		return nil
	})
	if err != nil {
		return err
	}
	return vr.eachValue(checkpointsTable, first, last, func(seq uint64, note []byte) error {
		c.checkpoints[seq] = note
		return nil
	})
}

// checkChunk checks each row by itself. It changes nothing but c.
func (vr *verifier) checkChunk(c *chunk, rows []Row) {
	defer close(c.checked)
	for i, row := range rows {
		c.records[i] = Record{Row: row}
		c.results[i] = vr.check(&c.records[i])
	}
}

// checkInOrder checks how a record fits with those before it.
func (vr *verifier) checkInOrder(c *chunk, r *Record, result checkResult) error {
	seq := r.Row.Seq
	if errors.Is(result.err, record.ErrNewer) {
		return recordError(seq, result.err)
	}
	if seq != vr.frontier.Size+1 {
		if err := vr.skipMissing(seq - 1); err != nil {
			return err
		}
	}

	// Only a record's first problem is reported.
	treeErr := vr.extendTree(r, result)
	problem := result.err
	if problem == nil {
		problem = treeErr
	}
	if problem == nil && result.entryOK && !sameTerms(idempotencyTerms(&r.Entry.Lookup), c.idempotency[seq]) {
		problem = errors.New("its rows in the idempotency table are missing or were altered")
	}
	switch {
	case problem != nil:
		vr.add(seq, seq, problem)
		vr.lastBad = seq
	case r.Entry.Removed != 0:
		vr.Removed++
	default:
		vr.Intact++
	}

	vr.removals.add(r, result)
	if result.headerOK {
		vr.chain.add(&r.Header)
	}
	if result.err == nil && r.Header.Kind == record.Removal {
		if err := vr.checkArchivedEntries(r); err != nil {
			return err
		}
	}
	if note, found := c.checkpoints[seq]; found {
		vr.checkStored(seq, note)
	}
	vr.checkTrusted(seq)
	return vr.checkIndex(r, result)
}

// skipMissing reports the records up to last as missing, and goes on after them.
func (vr *verifier) skipMissing(last uint64) error {
	vr.add(vr.frontier.Size+1, last, errMissing)
	frontier, err := vr.hashes().Frontier(last)
	if err != nil && !errors.Is(err, merkle.ErrMissing) {
		return err
	}
	vr.frontier = frontier
	vr.frontierWrong = true
	vr.lastBad = last
	return nil
}

// extendTree adds a record's leaf to the frontier. It returns what is wrong with
// the record's link to the one before, or with the hashes that are stored with it.
func (vr *verifier) extendTree(r *Record, result checkResult) error {
	seq := r.Row.Seq
	leaf := r.Row.Leaf
	if errors.Is(result.err, errLeaf) { // the header is right, and the stored hash is not
		leaf = tlog.RecordHash(r.Row.Header)
	}
	chainBroken := result.headerOK && r.Header.Previous != vr.previousLeaf
	vr.previousLeaf = leaf
	vr.scratch = vr.frontier.Add(vr.scratch[:0], leaf)

	if chainBroken {
		vr.frontierWrong = true
		if seq > 1 && vr.lastBad == seq-1 {
			return nil // the problem is the previous record's, and has been reported
		}
		return errChain
	}
	if !vr.frontierWrong && !bytes.Equal(vr.scratch, r.Row.hashes) {
		return errors.New("the hashes of the tree that are stored with it were altered")
	}
	return nil
}

// sameTerms reports whether stored holds the wanted terms and no others, in any order.
func sameTerms(want []record.Term, stored [][]byte) bool {
	if len(want) != len(stored) {
		return false
	}
	for _, term := range want {
		if !slices.ContainsFunc(stored, func(b []byte) bool { return bytes.Equal(b, term[:]) }) {
			return false
		}
	}
	return true
}

// checkIndex rebuilds each run from the entries, and compares it with the stored one.
func (vr *verifier) checkIndex(r *Record, result checkResult) error {
	seq := r.Row.Seq
	for i, level := range levels {
		b := vr.runs[i]
		run := level.runAt(seq)
		if run.last > vr.View.Size {
			continue
		}
		if b == nil || b.first != run.first {
			b = newRunBuilder(run, b)
			if err := b.addStored(vr.View, seq-1); err != nil {
				return err
			}
		}
		vr.runs[i] = b
		if result.entryOK {
			b.add(seq, &r.Entry)
		}
		if seq < run.last {
			continue
		}
		if err := vr.compareRun(b); err != nil {
			return err
		}
	}
	return nil
}

// compareRun reports a problem unless the store has exactly the pages of a rebuilt run.
func (vr *verifier) compareRun(b *runBuilder) error {
	same, err := vr.hasPages(b.run, b.finish(vr.View))
	if err == nil && !same {
		vr.addf(0, 0, "the index of records %d to %d does not match them", b.first, b.last)
	}
	return err
}

// finish checks what can only be known at the end of the log.
func (vr *verifier) finish() error {
	size := vr.View.Size
	vr.Sealed = vr.sealed.Size
	for _, c := range vr.trusted {
		vr.addf(size+1, c.Size,
			"it is gone, although a kept checkpoint covers it: the log was cut short, or an old copy was restored")
	}
	rs := noRemovals(size).with(vr.From, size, vr.removals.found)
	if vr.base == 0 {
		return vr.checkAgainstHistory(rs)
	}
	vr.removals.report(vr.problemList, rs, vr.Sealed)
	for _, r := range vr.chain.skipping {
		vr.add(r.First, r.Last, errSkipsStanding)
	}
	if sealed := vr.View.sealed; sealed > size {
		vr.addf(size+1, sealed, "it is gone, although a stored checkpoint covers it")
	}
	for _, table := range logTables {
		if err := vr.checkStrayRows(table); err != nil {
			return err
		}
	}
	return vr.checkAgainstHistory(rs)
}

// checkStrayRows reports the rows of a table that lie before the first record or after the last.
func (vr *verifier) checkStrayRows(table *sqldb.Table) error {
	size := vr.View.Size
	first := size + 1
	last := uint64(merkle.MaxSize)
	var want uint64
	switch {
	case table == checkpointsTable:
		last = 0 // those past the end have been reported
	case table == indexTable && vr.From == 1 && len(vr.problems) == 0:
		// Every run was compared, so a page between them shows in the total.
		first = 1
		for _, level := range levels {
			want += size / level.span * level.pages()
		}
	}

	inRange, rangeErr := countRows(vr.conn, table, vr.pos(first), vr.pos(last))
	atZero, zeroErr := countRows(vr.conn, table, vr.base, vr.base)
	if err := errors.Join(rangeErr, zeroErr); err != nil {
		return err
	}
	if got := inRange + atZero; got > want {
		vr.addf(0, 0, "the table %s has %d rows that belong to no record", table.Name, got-want)
	}
	return nil
}
