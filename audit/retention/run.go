package retention

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A Result is what a run did to one tenant's log, or would do.
type Result struct {
	Tenant        string `json:"tenant"`
	PolicyVersion int    `json:"policy_version"`
	Enabled       bool   `json:"enabled"` // as the policy says
	DryRun        bool   `json:"dry_run"`

	Purged     int `json:"purged"`
	Tombstoned int `json:"tombstoned"`
	Archived   int `json:"archived"` // moved out of the store

	// These were due, and stayed.
	Held     int `json:"held"`
	Retained int `json:"retained"` // by their event's declaration or by a minimum

	// MaybeHeld is how many of the held records only may be in a hold's scope: they are of an
	// earlier release, and their ids were masked or could not be read from an archive.
	MaybeHeld int `json:"maybe_held,omitempty"`

	// NotReached has a sentence for each archive that the run left alone, since the store is a copy.
	// Records that the policy would move there stay in the store.
	NotReached []string `json:"not_reached,omitempty"`

	// Erasures are those whose grace period had ended, or that had been interrupted.
	// In a dry run they are still pending, and count what they would destroy.
	Erasures []Erasure `json:"erasures,omitempty"`
}

// count adds n records to the counter of an action, if it has one.
func (r *Result) count(a action, n int) {
	switch a {
	case actionKeepHeld:
		r.Held += n
	case actionKeepMaybeHeld:
		r.Held += n
		r.MaybeHeld += n
	case actionKeepRetained:
		r.Retained += n
	case actionPurge:
		r.Purged += n
	case actionTombstone:
		r.Tombstoned += n
	case actionArchive, actionArchiveKeepKey:
		r.Archived += n
	}
}

// A removalRecord is the payload of the record that lists what a run removed.
type removalRecord struct {
	Records       int    `json:"records"`
	PolicyVersion int    `json:"policy_version"`
	Reason        string `json:"reason" e11y:"reason"`
}

var (
	recordsPurged     = ledger.DefineOwn[removalRecord]("retention.purged", record.Removal)
	recordsTombstoned = ledger.DefineOwn[removalRecord]("retention.tombstoned", record.Removal)
	recordsArchived   = ledger.DefineOwn[removalRecord]("retention.archived", record.Removal)
)

// removalKinds says, for each action that removes, which parts go and which record lists them.
var removalKinds = [numActions]struct {
	parts    record.Parts
	listedIn ledger.OwnRecordType[removalRecord]
}{
	actionPurge:          {parts: record.Purge, listedIn: recordsPurged},
	actionTombstone:      {parts: record.Erase, listedIn: recordsTombstoned},
	actionArchive:        {parts: record.Archive | record.KeyPart, listedIn: recordsArchived},
	actionArchiveKeepKey: {parts: record.Archive, listedIn: recordsArchived},
}

// Run finishes the erasures that are due, applies the policy if it is enabled,
// and brings the archives up to date. It works in small transactions, each with
// its signed record, so it can be stopped at any moment and the next run goes on.
// After an error, the result says what was done until then.
func (m *Manager) Run(ctx context.Context, opts ...RemovalOption) (Result, error) {
	r := &run{Manager: m, result: Result{Tenant: event.TenantFrom(ctx), DryRun: isDryRun(opts)}}
	var err error
	if r.result.DryRun {
		err = r.dryRun(ctx)
	} else {
		err = r.execute(ctx)
	}
	return r.result, prefixError(err)
}

// Schedule calls [Manager.Run] for every tenant, at once and then at an
// interval. It returns nil when ctx ends or the log is closed. Failures go to
// the log's error handler, and are tried again.
func (m *Manager) Schedule(ctx context.Context, every time.Duration) error {
	if err := m.check(); err != nil {
		return prefixError(err)
	}
	err := m.log.RunPeriodically(ctx, every, "retention", func(ctx context.Context) error {
		r := &run{Manager: m}
		return r.execute(ctx)
	})
	return prefixError(err)
}

// A run is one pass over one tenant's log.
type run struct {
	*Manager
	result Result

	reader       archiveReader
	archivedUpTo uint64 // the archives have the log up to here

	legacyReader archiveReader // for the legacy records that a hold may cover
	unreadErr    error         // why the first of those that could not be read was kept

	// These are for a dry run.
	gone   []uint64           // the records that the due erasures would have erased, in order
	byRule map[string]*Result // the counts for each rule's name, if they are wanted
}

// loadPolicy reads the tenant's state, and notes its policy in the result.
func (r *run) loadPolicy(ctx context.Context) (*tenantState, error) {
	state, err := r.loadState(ctx)
	if err != nil {
		return nil, err
	}
	r.result.PolicyVersion = state.policy.Version
	r.result.Enabled = state.policy.Enabled
	r.result.NotReached = describeForeign(state.foreign)
	return state, nil
}

// storeSettings writes the manager's initial policy and minimums into the log,
// if it lacks them, and returns the state after that.
func (r *run) storeSettings(ctx context.Context) (*tenantState, error) {
	state, err := r.loadPolicy(ctx)
	if err != nil {
		return nil, err
	}
	hasSettings := r.initialPolicy != nil || len(r.minimums) > 0
	if !hasSettings || state.equalsNewestVersion(state.policy) {
		return state, nil
	}
	unchanged := func(p Policy) (Policy, error) { return p, nil } // the policy in force includes the settings
	if _, err := r.revisePolicy(ctx, "the settings of the service", unchanged); err != nil {
		return nil, err
	}
	return r.loadPolicy(ctx)
}

// execute does all that [Manager.Run] describes.
func (r *run) execute(ctx context.Context) error {
	state, err := r.storeSettings(ctx)
	if err != nil {
		return err
	}

	// One part's failure must not hold up the others: each has a deadline in law.
	errs := r.finishDueErasures(ctx)
	if r.result.Enabled {
		errs = append(errs, r.applyPolicy(ctx, state))
		errs = append(errs, r.scrub(ctx))
	}
	foreign, err := r.syncArchives(ctx, 0)
	errs = append(errs, err)
	r.result.NotReached = describeForeign(state.foreign, foreign)
	errs = append(errs, r.fetchSpareKeys(ctx, state, false))

	err = errors.Join(errs...)
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// finishDueErasures tries each erasure that is due, and returns the errors.
func (r *run) finishDueErasures(ctx context.Context) (errs []error) {
	due, err := r.dueErasures(ctx)
	if err != nil {
		errs = append(errs, err)
	}
	for _, e := range due {
		finished, err := r.finishErasure(ctx, e.ID)
		if err != nil {
			errs = append(errs, err)
		} else if finished.State == Done {
			r.result.Erasures = append(r.result.Erasures, finished)
		}
	}
	return errs
}

// applyPolicy removes the records that are due, or in a dry run only counts them.
func (r *run) applyPolicy(ctx context.Context, state *tenantState) error {
	r.legacyReader = archiveReader{m: r.Manager}
	needsCloserLook := func(v *ledger.View, seq uint64, e *record.Entry) bool {
		c := r.afterErasures(entryCandidate(v, seq, e))
		a := state.actionFor(c)
		if a == actionKeep {
			return false
		}
		// One of the log's own may be permanent, and must then not count as held or retained.
		if a >= actionPurge || isOwnRecord(e) || state.mayBeHeld(c) {
			return true
		}
		r.result.count(a, 1)
		r.countForRule(state, e, a)
		return false
	}
	err := r.scan(ctx, state.latestDueTime(), needsCloserLook, func(seqs []uint64) error {
		return r.removeBatch(ctx, state, seqs)
	})
	return errors.Join(err, r.unreadErr)
}

// plan returns the records for each action, without the permanent ones. It goes by their entries
// where those tell enough, and adds to archived what it had to read from an archive.
func (r *run) plan(
	ctx context.Context, v *ledger.View, state *tenantState, seqs []uint64, archived archivedFilings,
) (groups [numActions][]uint64, err error) {
	entries, err := v.EntriesOf(seqs)
	if err != nil {
		return groups, err
	}
	for i, seq := range seqs {
		c := entryCandidate(v, seq, &entries[i])
		// Only its header tells whether one of the log's own records is permanent.
		if isOwnRecord(c.entry) || state.mayBeHeld(c) {
			found, err := v.Records(seq)
			if err != nil {
				return groups, err
			}
			stored := found[0]
			if stored.Header.Kind.Permanent() {
				continue
			}
			if state.mayBeHeld(c) && isArchived(&stored.Entry) {
				archived[seq] = v.FilingOf(r.readLegacy(ctx, stored))
			}
			c = archived.candidate(v, stored)
		}
		a := state.actionFor(r.afterErasures(c))
		groups[a] = append(groups[a], seq)
		r.countForRule(state, c.entry, a)
	}
	return groups, nil
}

// readLegacy returns an archived record with its content. Without that it counts as held.
func (r *run) readLegacy(ctx context.Context, stored *ledger.Record) *ledger.Record {
	whole, err := r.legacyReader.withContent(ctx, stored)
	if err != nil && r.unreadErr == nil {
		r.unreadErr = fmt.Errorf("record %d stays, since only its content tells whether it is held: %w", stored.Row.Seq, err)
	}
	return whole
}

// removeBatch removes and counts one batch of records that were due under state.
func (r *run) removeBatch(ctx context.Context, state *tenantState, seqs []uint64) error {
	var groups [numActions][]uint64
	archived := archivedFilings{}
	var sealed merkle.Checkpoint
	err := r.view(ctx, func(v *ledger.View) (err error) {
		sealed, err = v.Checkpoint(v.Size)
		if err != nil {
			return err
		}
		groups, err = r.plan(ctx, v, state, seqs, archived)
		return err
	})
	if err != nil {
		return err
	}
	toArchive := slices.Concat(groups[actionArchive], groups[actionArchiveKeepKey])
	slices.Sort(toArchive)
	removals := len(groups[actionPurge]) + len(groups[actionTombstone]) + len(toArchive)

	if removals > 0 && !r.result.DryRun {
		if sealed.Size < seqs[len(seqs)-1] { // a header may go only once a checkpoint covers it
			if _, err := r.log.Seal(ctx, event.TenantFrom(ctx)); err != nil {
				return err
			}
		}
		if err := r.archiveAndConfirm(ctx, toArchive); err != nil {
			return err
		}
		err := r.update(ctx, func(tx *ledger.Tx) (err error) {
			groups, err = r.removeLocked(ctx, tx, seqs, toArchive, archived)
			return err
		})
		if err != nil {
			return err
		}
	}
	for a, group := range groups {
		r.result.count(action(a), len(group))
	}
	return nil
}

// archiveAndConfirm archives some records, and checks that they can be read from there.
func (r *run) archiveAndConfirm(ctx context.Context, seqs []uint64) error {
	if len(seqs) == 0 {
		return nil
	}
	if len(r.archives) == 0 {
		return fmt.Errorf("%w, and the policy moves records to one", ErrNoArchive)
	}
	if last := seqs[len(seqs)-1]; last > r.archivedUpTo {
		if _, err := r.syncArchives(ctx, last); err != nil {
			return err
		}
		r.reader = archiveReader{m: r.Manager}
		if err := r.reader.open(ctx); err != nil {
			return err
		}
		r.archivedUpTo = r.reader.end()
	}

	var withoutKey []uint64
	err := r.view(ctx, func(v *ledger.View) error {
		return v.Each(seqs, func(stored *ledger.Record) error {
			err := r.reader.confirm(ctx, stored)
			if errors.Is(err, archiver.ErrDestroyed) {
				withoutKey = append(withoutKey, stored.Row.Seq)
				return nil
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	// A key may be missing only because an erasure has just destroyed it.
	return r.view(ctx, func(v *ledger.View) error {
		return v.Each(withoutKey, func(stored *ledger.Record) error {
			if stored.Entry.Removed.Has(record.TermsPart) {
				return nil
			}
			return ledger.ClassifyError(fmt.Sprintf("record %d", stored.Row.Seq), archiver.ErrDestroyed)
		})
	})
}

// removeLocked decides again, by the verified records and the holds and the policy of this moment,
// and removes. It moves only those records that the archives are confirmed to have. It returns what it decided.
func (r *run) removeLocked(
	ctx context.Context, tx *ledger.Tx, seqs, confirmed []uint64, archived archivedFilings,
) (groups [numActions][]uint64, err error) {
	state, err := r.readState(&tx.View)
	if err != nil || !state.policy.Enabled {
		return groups, err
	}
	if err := r.checkCanDestroy(state); err != nil {
		return groups, err
	}
	err = tx.Each(seqs, func(stored *ledger.Record) error {
		if !stored.Header.Kind.Permanent() {
			a := state.actionFor(archived.candidate(&tx.View, stored))
			groups[a] = append(groups[a], stored.Row.Seq)
		}
		return nil
	})
	if err != nil {
		return groups, err
	}
	for _, a := range []action{actionArchive, actionArchiveKeepKey} {
		groups[a] = slices.DeleteFunc(groups[a], func(seq uint64) bool { return !containsSorted(confirmed, seq) })
	}

	for a := actionPurge; a < numActions; a++ {
		if len(groups[a]) == 0 {
			continue
		}
		kind := removalKinds[a]
		d, err := kind.listedIn.Draft(ctx, r.log, removalRecord{
			Records:       len(groups[a]),
			PolicyVersion: state.policy.Version,
			Reason:        fmt.Sprintf("version %d of the retention policy", state.policy.Version),
		})
		if err != nil {
			return groups, err
		}
		if _, err := tx.Remove(d, kind.parts, groups[a]); err != nil {
			return groups, err
		}
	}
	return groups, nil
}
