package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// RepairOptions says how a log is repaired.
type RepairOptions struct {
	Reason string

	// AcceptLoss is asked before anything is given up that signed history cannot
	// rebuild. It may be called several times, and if it is nil the answer is no.
	AcceptLoss func(lost []string) bool
}

// A RepairResult says what a repair did to one log. Package audit explains its fields.
type RepairResult struct {
	Tenant  string
	Changes []string
	GivenUp []string
	Lost    []string
}

// A repairPayload is the payload of the record that each transaction of a repair adds.
type repairPayload struct {
	Changes []string `json:"changes" pii:"none"`
	Reason  string   `json:"reason" e11y:"reason"`
}

var (
	repairDone  = DefineOwn[repairPayload]("repair.done", record.Removal)
	recordsLost = DefineOwn[listingPayload](strings.TrimPrefix(lostName, OwnNamePrefix), record.Removal)
)

// A repair is one call of [Log.Repair].
type repair struct {
	log     *Log
	tenant  string
	options RepairOptions

	identityRebuilt bool // and not yet recorded
	survey          *survey
	total           tally
	givenUp         []string
	lost            []string
}

// A tally counts changes by their kind.
type tally map[string]uint64

func (t tally) add(kind string, n uint64) {
	if n > 0 {
		t[kind] += n
	}
}

func (t tally) lines() (lines []string) {
	for _, kind := range slices.Sorted(maps.Keys(t)) {
		lines = append(lines, fmt.Sprintf("%s: %d", kind, t[kind]))
	}
	return lines
}

// Repair rebuilds from signed history all of a tenant's log that is derived from it, and
// destroys again what came back. Each step is a transaction with a record of its own,
// so it can be stopped at any moment. Its error is that of a verification afterwards.
func (l *Log) Repair(ctx context.Context, tenant string, options RepairOptions) (RepairResult, error) {
	if err := l.beginCall(); err != nil {
		return RepairResult{}, err
	}
	defer l.calls.Done()
	r := &repair{log: l, tenant: tenant, options: options, total: tally{}}
	err := r.run(ctx)
	return RepairResult{Tenant: tenant, Changes: r.total.lines(), GivenUp: r.givenUp, Lost: r.lost}, err
}

func (r *repair) run(ctx context.Context) error {
	if err := r.mendTree(ctx); err != nil {
		return err
	}
	// Each step builds on those before it. Damage that one must leave does not stop the others.
	steps := []func(context.Context) error{r.mendRecords, r.mendChain, r.mendIndex, r.mendArchived, r.mendVaultAndOutbox}
	for _, step := range steps {
		if err := step(ctx); err != nil && !errors.Is(err, ErrTampered) {
			return err
		}
	}
	report, err := r.log.verify(ctx, VerifyOptions{Tenant: &r.tenant})
	if err != nil {
		return err
	}
	return report.Err()
}

// accepts asks whether some losses may be given up, and notes the answer.
func (r *repair) accepts(lost []string) bool {
	if r.options.AcceptLoss != nil && r.options.AcceptLoss(slices.Clone(lost)) {
		return true
	}
	r.lost = append(r.lost, lost...)
	return false
}

// change runs one transaction of the repair, and adds the record of what mend counted.
// givenUp is the losses that it acts on.
func (r *repair) change(ctx context.Context, givenUp []string, mend func(*Tx, tally) error) error {
	return r.changeFrom(ctx, r.log.begin, givenUp, mend)
}

func (r *repair) changeFrom(ctx context.Context, begin beginFunc, givenUp []string, mend func(*Tx, tally) error) error {
	done := tally{}
	err := r.log.update(ctx, r.tenant, begin, func(tx *Tx) error {
		if err := mend(tx, done); err != nil {
			return err
		}
		if len(givenUp) > 0 {
			const maxListed = 100
			payload := lossPayload{Lost: givenUp[:min(len(givenUp), maxListed)], Reason: r.options.Reason}
			if _, err := lossAccepted.Add(ctx, tx, payload); err != nil {
				return err
			}
		}
		if len(done) == 0 {
			return nil
		}
		_, err := repairDone.Add(ctx, tx, repairPayload{Changes: done.lines(), Reason: r.options.Reason})
		return err
	})
	if err != nil {
		return err
	}
	for kind, n := range done {
		r.total.add(kind, n)
	}
	r.givenUp = append(r.givenUp, givenUp...)
	return nil
}

// mendChain links the standing records again, unless their chain has them all already.
func (r *repair) mendChain(ctx context.Context) error {
	return r.change(ctx, nil, func(tx *Tx, done tally) error {
		standing := slices.Clone(r.survey.standing)
		err := tx.eachHeaderRow(r.survey.end+1, tx.Size, func(row *Row) error {
			if record.KindOf(row.Header) == record.Standing {
				standing = append(standing, row.Seq)
			}
			return nil
		})
		if err != nil {
			return err
		}
		rs, err := tx.removalsFrom(1)
		if err != nil {
			return err
		}
		standing = slices.DeleteFunc(standing, rs.destroyed.Has)

		chain, indirect, err := tx.standingChain()
		if err != nil && !errors.Is(err, ErrTampered) {
			return err
		}
		isSound := err == nil && !indirect && len(r.survey.chain.skipping) == 0
		if isSound && slices.Equal(seqsOf(chain), standing) {
			return nil
		}
		// Those that were added since the survey are checked here, and none may be left out.
		for _, seq := range standing {
			if _, err := tx.Records(seq); err != nil {
				return err
			}
		}
		if err == nil && slices.ContainsFunc(chain, func(r *Record) bool { return !slices.Contains(standing, r.Row.Seq) }) {
			return errChangedInRepair
		}
		done.add("chains of holds and policies linked again", 1)
		return tx.relink(ctx, standing)
	})
}

// mendIndex rebuilds each run that does not match its records, and binds the others.
func (r *repair) mendIndex(ctx context.Context) error {
	var wrong []run
	for _, level := range levels {
		for first, complete := uint64(1), true; complete; first += level.span {
			err := r.log.view(ctx, r.tenant, func(v *View) error {
				complete = level.runAt(first).last <= v.Size
				if !complete {
					return nil
				}
				_, _, err := v.bind(level.runAt(first))
				if errors.Is(err, ErrTampered) {
					wrong = append(wrong, level.runAt(first))
					return nil
				}
				return err
			})
			if err != nil {
				return err
			}
		}
	}

	const runsPerTransaction = 8
	var damage error
	for runs := range slices.Chunk(wrong, runsPerTransaction) {
		err := r.change(ctx, nil, func(tx *Tx, done tally) error {
			done.add("runs of the index rebuilt", uint64(len(runs)))
			for _, run := range runs {
				if err := tx.rewriteRun(run); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, ErrTampered) {
			return err
		}
		damage = cmp.Or(damage, err)
	}
	return errors.Join(damage, r.change(ctx, nil, (*Tx).deleteStrayRows))
}

// deleteStrayRows deletes the rows before the first record, and the pages that are in no complete run.
func (tx *Tx) deleteStrayRows(done tally) error {
	const kind = "stray rows deleted"
	for _, table := range logTables {
		n, err := tx.deleteRows(table, 0, 0)
		if err != nil {
			return err
		}
		done.add(kind, n)
	}

	var strays []uint64
	const statement = `SELECT pos FROM e11y_index WHERE pos BETWEEN $1 AND $2`
	err := tx.conn.Query(statement, tx.between(1, merkle.MaxSize), func(r sqldb.Row) error {
		slot := tx.seq(r.Int(0))
		hasSlot := func(l level) bool {
			run := l.runAt(slot)
			return run.last <= tx.Size && run.summarySlot() <= slot && slot <= run.lastSlot()
		}
		if !slices.ContainsFunc(levels[:], hasSlot) {
			strays = append(strays, slot)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, slot := range strays {
		if _, err := tx.deleteRows(indexTable, slot, slot); err != nil {
			return err
		}
	}
	done.add(kind, uint64(len(strays)))
	return nil
}

// mendArchived signs what the first release restored from an archive without a record.
func (r *repair) mendArchived(ctx context.Context) error {
	n, err := r.log.recordReturned(ctx, r.tenant)
	if err == nil {
		r.total.add("restored records listed as such", n)
	}
	return err
}

// describeRanges returns a sentence about each of some ranges of records.
func describeRanges(ranges record.Ranges, what string) (sentences []string) {
	for _, r := range ranges {
		if r.First == r.Last {
			sentences = append(sentences, fmt.Sprintf("record %d: %s", r.First, what))
		} else {
			sentences = append(sentences, fmt.Sprintf("each of records %d to %d: %s", r.First, r.Last, what))
		}
	}
	return sentences
}
