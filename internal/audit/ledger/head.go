package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A head is the end of a log. Its tree commits to every header before it, so it
// is all that is needed to check a row, or to add the next record.
type head struct {
	log      record.LogID
	frontier merkle.Frontier
	lastLeaf tlog.Hash
	stored   time.Time // when the last record was; zero if its header is away

	// standing is the newest standing record. If the last header could not be
	// read it is that record's own number, which says "ask there".
	standing uint64
}

func (h *head) size() uint64 { return h.frontier.Size }

func (h *head) clone() head {
	c := *h
	c.frontier = h.frontier.Clone()
	return c
}

// endWith takes from the log's last header, which is authentic, what it says of the log.
func (h *head) endWith(last *record.Header) {
	h.stored = last.Stored
	h.standing = last.Standing
	if last.Kind == record.Standing {
		h.standing = last.Seq
	}
}

// errCut marks a log that is shorter than something signed says.
var errCut = errors.New("the log was cut short, or an old copy was restored")

// trust sets v.facts.head to the head of the stored log, once that is shown to
// continue all that is known of it. After an error, every read of v fails.
func (v *View) trust() error {
	h, err := v.findHead(&v.facts)
	if errors.Is(err, ErrTampered) && v.facts.head != nil {
		if v.adoptIfLossAccepted() {
			return nil
		}
		err = &lossError{cause: err, tenant: v.tenant, facts: v.facts}
	}
	if err != nil {
		v.untrusted = err
		return err
	}
	v.setHead(h)
	return nil
}

func (v *View) setHead(h *head) {
	v.facts.head = h
	if v.tenant.lastAlarm.Load() != nil {
		v.tenant.lastAlarm.Store(nil)
	}
	if h.size() > 0 {
		v.known.learn(&facts{head: h})
	}
}

// findHead goes from what is known to the newest checkpoint by the tree, and from there by the chain of headers.
func (v *View) findHead(known *facts) (h *head, err error) {
	h = cmp.Or(known.head, &head{log: v.ID})
	switch {
	case h.log != v.ID:
		return nil, fmt.Errorf("%w: the log that this process has seen is gone, or another is in its place", ErrTampered)
	case h.size() > v.Size:
		return nil, fmt.Errorf("%w: record %d, which this process has seen, is gone: %w", ErrTampered, h.size(), errCut)
	}

	if v.base == 0 {
		if err := v.checkNoOrphans(); err != nil {
			return nil, err
		}
	}
	if known.checkpoint.Size > h.size() {
		h, err = v.advanceTo(h, &known.checkpoint)
		if err != nil {
			return nil, err
		}
	}
	if v.sealed > h.size() {
		h, err = v.advanceToNewestCheckpoint(h)
		if err != nil {
			return nil, err
		}
	}
	if h.size() < v.Size {
		return v.followChain(h)
	}
	return h, v.checkLastRow(h)
}

// checkNoOrphans makes sure that a tenant who seems to have no log has no records either.
func (v *View) checkNoOrphans() error {
	// Logs are numbered from 1, so a missing row leaves a gap, or was the last.
	const counts = `SELECT count(*), coalesce(max(log), 0) FROM e11y_logs`
	var logs, last int64
	err := v.conn.Query(counts, nil, func(r sqldb.Row) error {
		logs = r.Int(0)
		last = r.Int(1)
		return nil
	})
	if err != nil {
		return err
	}
	gaps := []posRange{{first: (last + 1) * logSpan, last: math.MaxInt64}}
	if logs != last {
		gaps, _, err = gapsBetweenLogs(v.conn)
		if err != nil {
			return err
		}
	}
	for _, gap := range gaps {
		orphans, err := v.log.signedLogsIn(v.conn, gap)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(orphans, func(found signedLog) bool { return found.tenant == v.tenant.name }) {
			return errOrphaned
		}
	}
	return nil
}

var errOrphaned = fmt.Errorf("%w: the log's row in e11y_logs is missing; a repair rebuilds it", ErrTampered)

// advanceToNewestCheckpoint skips notes that no key vouches for: they decide
// nothing, and verification reports them.
func (v *View) advanceToNewestCheckpoint(from *head) (*head, error) {
	const statement = `SELECT pos, note FROM e11y_checkpoints WHERE pos BETWEEN $1 AND $2 ORDER BY pos DESC LIMIT 8`
	var newest merkle.Checkpoint
	err := v.conn.Query(statement, v.between(from.size()+1, v.sealed), func(r sqldb.Row) error {
		if c, err := v.openCheckpoint(v.seq(r.Int(0)), r.Bytes(1)); err == nil {
			newest = c
			return sqldb.ErrStop
		}
		return nil
	})
	if err != nil || newest.Size == 0 {
		return from, err
	}
	return v.advanceTo(from, &newest)
}

// advanceTo returns the head at a checkpoint, whose tree must continue that of from.
func (v *View) advanceTo(from *head, c *merkle.Checkpoint) (*head, error) {
	switch {
	case c.Log != v.ID:
		return nil, fmt.Errorf("%w: the log that a kept checkpoint covers is gone, or another is in its place", ErrTampered)
	case c.Size > v.Size:
		return nil, fmt.Errorf("%w: a checkpoint covers %d records, and %d are there: %w", ErrTampered, c.Size, v.Size, errCut)
	}
	row, err := v.headerRow(c.Size)
	if err != nil {
		return nil, err
	}
	frontier, err := v.hashes().Extend(from.frontier, []merkle.Leaf{{Seq: c.Size, Hash: row.Leaf}}, c.Size)
	if err != nil {
		return nil, treeError(err)
	}
	if frontier.Root() != c.Root {
		return nil, fmt.Errorf("%w: the first %d records do not match their checkpoint", ErrTampered, c.Size)
	}

	h := &head{log: v.ID, frontier: frontier, lastLeaf: row.Leaf, standing: c.Size}
	if !row.hasItsHeader() {
		return h, nil
	}
	last, err := record.ParseHeader(row.Header)
	if err != nil {
		return nil, recordError(c.Size, err)
	}
	h.endWith(&last)
	return h, nil
}

// followChain returns the head after the stored headers that follow from. Each
// names the one before, so the last one's signature vouches for them all.
func (v *View) followChain(from *head) (*head, error) {
	h := from.clone()
	var last Row
	var scratch []byte
	err := v.eachHeaderRow(h.size()+1, v.Size, func(row *Row) error {
		if err := h.checkFollowedBy(row); err != nil {
			return v.explainBreak(row, err)
		}
		if record.KindOf(row.Header) == record.Standing {
			h.standing = row.Seq
		}
		h.lastLeaf = row.Leaf
		scratch = h.frontier.Add(scratch[:0], row.Leaf)
		last = *row
		return nil
	})
	if err != nil {
		return nil, err
	}
	if h.size() != v.Size {
		return nil, recordError(h.size()+1, errMissing)
	}

	// A key that has not reached this process yet must not stop it. Whatever
	// such a header says is not used, and a forged one can hide no more than a cut does.
	var header record.Header
	err = v.checkHeader(&last, &header)
	if isMissingKey(err) {
		return &h, nil
	}
	if err != nil {
		return nil, recordError(last.Seq, err)
	}
	h.endWith(&header)
	return &h, nil
}

// checkFollowedBy checks that row has the header that comes after h.
func (h *head) checkFollowedBy(row *Row) error {
	switch {
	case row.Seq != h.size()+1:
		return recordError(h.size()+1, errMissing)
	case row.Header == nil:
		return recordError(row.Seq, errors.New("its header is missing, or the checkpoint that covered it"))
	case !row.hasItsHeader():
		return recordError(row.Seq, errLeaf)
	}
	header, err := record.ParseHeader(row.Header)
	if err != nil {
		return recordError(row.Seq, errSignature)
	}
	if header.Previous != h.lastLeaf {
		return recordError(row.Seq, errChain)
	}
	return nil
}

// explainBreak returns err, unless the row is of a newer format, and so no damage.
func (v *View) explainBreak(row *Row, err error) error {
	if cause := v.checkHeader(row, new(record.Header)); errors.Is(cause, record.ErrNewer) {
		return recordError(row.Seq, cause)
	}
	return err
}

// checkLastRow looks at a store of the same size as h. A damaged last row is
// found when it is read, but an authentic one that differs is another history.
func (v *View) checkLastRow(h *head) error {
	if v.Size == 0 || v.lastLeaf == h.lastLeaf {
		return nil
	}
	row, err := v.headerRow(v.Size)
	if err != nil {
		return err
	}
	if v.checkHeader(&row, new(record.Header)) == nil {
		return fmt.Errorf("%w: record %d is not the one that this process has seen", ErrTampered, v.Size)
	}
	return nil
}

// checkInTree checks that the leaves of rows, which are in order, are those of the trusted head.
func (v *View) checkInTree(rows []Row) error {
	leaves := make([]merkle.Leaf, len(rows))
	for i := range rows {
		leaves[i] = merkle.Leaf{Seq: rows[i].Seq, Hash: rows[i].Leaf}
	}
	ok, err := v.leadsToHead(merkle.Frontier{}, leaves...)
	switch {
	case err != nil || ok:
		return err
	case len(rows) == 1:
		return recordError(rows[0].Seq, errors.New("it is of another history, or hashes beside it are missing or were altered"))
	}
	what := fmt.Sprintf("records %d to %d", rows[0].Seq, rows[len(rows)-1].Seq)
	return ClassifyError(what, errors.New("one is of another history, or hashes among them are missing or were altered"))
}

// leadsToHead reports whether the trusted tree starts with from, and then has the leaves.
func (v *View) leadsToHead(from merkle.Frontier, leaves ...merkle.Leaf) (bool, error) {
	if v.untrusted != nil {
		return false, v.untrusted
	}
	if from.Size == 0 && len(leaves) == 0 {
		return true, nil
	}
	frontier, err := v.hashes().Extend(from, leaves, v.Size)
	if errors.Is(err, merkle.ErrMissing) || errors.Is(err, merkle.ErrProof) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return frontier.Root() == v.facts.head.frontier.Root(), nil
}
