package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A survey works out a log's tree from its signed headers and checkpoints, and
// believes a stored hash only where one of those vouches for it.
type survey struct {
	*View

	// What is signed.
	end       uint64    // the last record that a signature vouches for
	endRoot   tlog.Hash // of the tree up to there
	standing  []uint64
	pointedAt record.Ranges // the records that later headers name as standing ones
	removals  []removal
	chain     chainCheck
	good      []merkle.Checkpoint // the stored ones that match, in order

	// What is wrong.
	wrongHashes map[uint64][]byte   // the right ones, by record
	headerless  record.Ranges       // records without an authentic header
	unvouched   record.Ranges       // those of them whose leaf hash nothing signed has confirmed
	malformed   []uint64            // the sizes of stored checkpoints that no key has signed
	foreign     []merkle.Checkpoint // authentic ones of another history, or of a longer one

	// While it runs.
	frontier merkle.Frontier
	lastLeaf tlog.Hash
	waiting  *Row                 // a row without an authentic header; the next header names its leaf
	gapAt    uint64               // the first record whose leaf cannot be known, or 0
	ahead    []surveyedCheckpoint // smallest first
}

// A surveyedCheckpoint is an authentic checkpoint that the survey has yet to reach.
type surveyedCheckpoint struct {
	merkle.Checkpoint
	stored bool // and not just known to this process
}

func (v *View) survey() (*survey, error) {
	s := &survey{View: v, wrongHashes: map[uint64][]byte{}}
	if err := s.readCheckpoints(); err != nil {
		return nil, err
	}
	err := v.eachHeaderRow(1, v.Size, func(row *Row) error { return s.add(*row) })
	if err != nil {
		return nil, err
	}
	s.settleWaiting(nil)
	for _, c := range s.ahead {
		s.foreign = append(s.foreign, c.Checkpoint)
	}

	after := record.Ranges{{First: s.end + 1, Last: merkle.MaxSize}}
	s.headerless = s.headerless.Without(after)
	s.unvouched = s.unvouched.Without(after)
	maps.DeleteFunc(s.wrongHashes, func(seq uint64, _ []byte) bool { return seq > s.end })
	if len(s.unvouched) > 0 && len(s.foreign) > 0 {
		what := fmt.Sprintf("records %d to %d", s.unvouched[0].First, s.unvouched[len(s.unvouched)-1].Last)
		return nil, beyondRepair(ClassifyError(what, errors.New("a leaf hash among them was altered, or their checkpoint")))
	}
	return s, nil
}

func beyondRepair(err error) error {
	return fmt.Errorf("%w; signed history cannot rebuild that, so put the rows back from a backup, or restore an archive", err)
}

// readCheckpoints finds those that the tree must match: the stored ones, and what this process knows.
func (s *survey) readCheckpoints() error {
	err := s.eachValue(checkpointsTable, 1, merkle.MaxSize, func(size uint64, note []byte) error {
		c, err := s.openCheckpoint(size, note)
		switch {
		case isMissingKey(err):
			return checkpointError(size, err)
		case err != nil:
			s.malformed = append(s.malformed, size)
		default:
			s.ahead = append(s.ahead, surveyedCheckpoint{Checkpoint: c, stored: true})
		}
		return nil
	})
	if c := s.facts.checkpoint; c.Size > 0 {
		s.ahead = append(s.ahead, surveyedCheckpoint{Checkpoint: c})
	}
	if h := s.facts.head; h != nil && h.size() > 0 {
		s.ahead = append(s.ahead, surveyedCheckpoint{Checkpoint: merkle.Checkpoint{Size: h.size(), Root: h.frontier.Root()}})
	}
	slices.SortStableFunc(s.ahead, func(a, b surveyedCheckpoint) int { return cmp.Compare(a.Size, b.Size) })
	return err
}

// add takes the next row that is there.
func (s *survey) add(row Row) error {
	signed := row
	signed.Leaf = tlog.RecordHash(row.Header)
	var h record.Header
	err := s.checkHeader(&signed, &h)
	if errors.Is(err, record.ErrNewer) || isMissingKey(err) {
		return recordError(row.Seq, err)
	}
	if err != nil {
		s.settleWaiting(nil)
		s.noteGapBefore(row.Seq)
		s.waiting = &row
		return nil
	}

	if s.waiting != nil && s.waiting.Seq < row.Seq-1 {
		s.settleWaiting(nil)
	}
	if s.waiting == nil && s.frontier.Size+2 == row.Seq {
		s.waiting = &Row{Seq: row.Seq - 1} // one missing row, whose leaf this header gives
	}
	s.settleWaiting(&h.Previous)
	s.noteGapBefore(row.Seq)
	switch {
	case s.gapAt > 0:
		return beyondRepair(recordError(s.gapAt, errMissing))
	case h.Previous != s.lastLeaf:
		return beyondRepair(recordError(row.Seq, errors.New("it and the record before it are of different histories")))
	}

	s.addLeaf(&row, signed.Leaf)
	s.vouch()
	s.chain.add(&h)
	if n := len(s.pointedAt); h.Standing > 0 && (n == 0 || h.Standing > s.pointedAt[n-1].Last) {
		s.pointedAt = s.pointedAt.Add(h.Standing)
	}
	if h.Kind == record.Standing {
		s.standing = append(s.standing, row.Seq)
	}
	if r, ok := removalOf(&h); ok {
		s.removals = append(s.removals, r)
	}
	return nil
}

// vouch notes that a signature vouches for the tree so far.
func (s *survey) vouch() {
	s.end = s.frontier.Size
	s.endRoot = s.frontier.Root()
}

func (s *survey) noteGapBefore(seq uint64) {
	if s.gapAt == 0 && seq != s.frontier.Size+1 {
		s.gapAt = s.frontier.Size + 1
	}
}

// settleWaiting adds the waiting row with the leaf that the next header names, or else with its stored one.
func (s *survey) settleWaiting(named *tlog.Hash) {
	row := s.waiting
	s.waiting = nil
	if row == nil || s.gapAt > 0 {
		return
	}
	s.headerless = s.headerless.Add(row.Seq)
	if named != nil {
		s.addLeaf(row, *named)
		return
	}
	s.unvouched = s.unvouched.Add(row.Seq)
	s.addLeaf(row, row.Leaf)
}

// addLeaf extends the tree, and compares it with the checkpoints that end there.
func (s *survey) addLeaf(row *Row, leaf tlog.Hash) {
	s.lastLeaf = leaf
	if hashes := s.frontier.Add(nil, leaf); !bytes.Equal(hashes, row.hashes) {
		s.wrongHashes[row.Seq] = hashes
	}
	for len(s.ahead) > 0 && s.ahead[0].Size == row.Seq {
		c := s.ahead[0]
		s.ahead = s.ahead[1:]
		if c.Root != s.frontier.Root() {
			s.foreign = append(s.foreign, c.Checkpoint)
			continue
		}
		s.vouch()
		s.unvouched = nil
		if c.stored {
			s.good = append(s.good, c.Checkpoint)
		}
	}
}

// lostHeaders returns the records that lack a header which no signed removal took.
func (s *survey) lostHeaders() record.Ranges {
	rs := noRemovals(s.end).with(1, s.end, s.removals)
	return s.headerless.Without(rs.purged).Without(rs.moved)
}

// missingCheckpoints returns, in order, the sizes at which a checkpoint must be signed again.
func (s *survey) missingCheckpoints() (sizes []uint64) {
	var sealed uint64
	for _, c := range s.good {
		if c.Previous > sealed {
			sizes = append(sizes, c.Previous)
		}
		sealed = c.Size
	}
	if s.headerless.Overlaps(sealed+1, s.end) { // only a checkpoint can vouch for those
		sizes = append(sizes, s.end)
	}
	return sizes
}
