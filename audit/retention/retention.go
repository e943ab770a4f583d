// Package retention decides what stays in an audit log: policies by age, legal
// holds, and a data subject's rights to a copy and to erasure.
//
//	m, err := retention.New(log)
//	_, err = m.SetPolicy(ctx, retention.Policy{
//		Enabled: true,
//		Rules:   []retention.Rule{{Name: "login.*", Keep: 90 * retention.Day}},
//	}, "records schedule of 2026")
//	go m.Schedule(ctx, time.Hour)
//
// Nothing is deleted until a policy is enabled or an erasure is asked for. Even
// then a record stays while a [Hold] covers it, while the retention that its
// event declared lasts, and while a [Minimum] does.
//
// A method works on the log of its context's tenant, and acts in the name of
// its context's actor. Each change is a signed record of that log, so every
// process sees it, and the log verifies afterwards.
package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/option"
)

// Errors to test for with [errors.Is].
var (
	// ErrInvalid means that a policy, a hold or a request is not valid as it was given.
	ErrInvalid = errors.New("invalid")
	// ErrBelowMinimum means that a policy would destroy records before a [Minimum] allows.
	ErrBelowMinimum = errors.New("the policy is below a minimum")
	// ErrNotFound means that no hold in force, or no erasure that waits, has that id.
	ErrNotFound = errors.New("not found")
	// ErrNoArchive means that the work needs an archive that the manager was not given.
	ErrNoArchive = errors.New("no archive was given")
)

// A Manager applies retention to the logs of all tenants in one store. It is safe for
// concurrent use, also beside managers in other processes.
type Manager struct {
	log *ledger.Log
	config
}

// New returns the manager of log. It reads and writes nothing yet.
func New(log *audit.Log, opts ...Option) (*Manager, error) {
	m := &Manager{log: ledgerOf(log), config: config{now: time.Now, batchSize: 2048}}
	option.Apply(&m.config, opts)
	if err := m.prepare(); err != nil {
		return nil, errreport.Prefix("retention", err)
	}
	return m, nil
}

func ledgerOf(log *audit.Log) *ledger.Log { return (*ledger.Handle)(log).Log() }

// prepare checks what New was given, and fills in the initial policy's defaults.
func (m *Manager) prepare() error {
	if m.log == nil {
		return errors.New("there is no log; get one from audit.Open")
	}
	for _, a := range m.archives {
		if a == nil || a.Log() != m.log {
			return errors.New("WithArchive needs an archive of the same log")
		}
	}
	if slices.Contains(m.deadLetterDirs, "") {
		return errors.New("WithDeadLetters needs a directory")
	}
	if err := checkMinimums(m.minimums); err != nil {
		return fmt.Errorf("WithMinimums: %w", err)
	}
	if m.initialPolicy == nil {
		return nil
	}
	p, err := m.initialPolicy.withDefaults(m.minimums)
	if err != nil {
		return fmt.Errorf("WithInitialPolicy: %w", err)
	}
	m.initialPolicy = &p
	return nil
}

// check refuses a nil or zero manager.
func (m *Manager) check() error {
	if m == nil || m.log == nil {
		return errors.New("there is no manager; get one from New")
	}
	return nil
}

// A Stamp says who did something, when and why.
type Stamp struct {
	At     time.Time `json:"at"`
	By     string    `json:"by,omitempty"` // the actor's id, or else their email
	Reason string    `json:"reason"`
}

func stampOf(r *ledger.Record, by event.Actor, reason string) Stamp {
	return Stamp{At: r.Header.Time, By: cmp.Or(by.ID, by.Email), Reason: reason}
}

const maxText = 2000 // bytes of a reason, a case or an id

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

func checkText(what, text string) error {
	if strings.TrimSpace(text) == "" || len(text) > maxText {
		return invalidf("give %s, of at most %d bytes", what, maxText)
	}
	return nil
}

func (m *Manager) view(ctx context.Context, read func(*ledger.View) error) error {
	if err := m.check(); err != nil {
		return err
	}
	return m.log.View(ctx, event.TenantFrom(ctx), read)
}

func (m *Manager) update(ctx context.Context, change func(*ledger.Tx) error) error {
	if err := m.check(); err != nil {
		return err
	}
	return m.log.Update(ctx, event.TenantFrom(ctx), change)
}

// syncArchives has each archive catch up with what the log has destroyed. If
// through is not zero, the log is archived up to that record, however young it is.
// Otherwise those of another store are skipped, and their locations returned.
func (m *Manager) syncArchives(ctx context.Context, through uint64) (foreign []string, err error) {
	var errs []error
	for _, a := range m.archives {
		_, err := a.Sync(ctx, event.TenantFrom(ctx), archiver.SyncOptions{Through: through})
		if errors.Is(err, archiver.ErrNotOwner) && through == 0 {
			foreign = append(foreign, a.Location())
		} else if err != nil {
			errs = append(errs, fmt.Errorf("the archive at %s: %w", a.Location(), err))
		}
	}
	return foreign, errors.Join(errs...)
}

// scrub wipes deleted rows from the store's files, as far as the store can.
func (m *Manager) scrub(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute) // a reader may never leave
	defer cancel()
	if err := m.log.DB().Scrub(ctx); err != nil {
		return fmt.Errorf("wiping the write-ahead log: %w", err)
	}
	return nil
}

func prefixError(err error) error { return errreport.ReplacePrefix("retention", err) }

// isOwnRecord reports whether an entry is of one of the log's own records.
func isOwnRecord(e *record.Entry) bool { return strings.HasPrefix(e.Name, ledger.OwnNamePrefix) }

// isArchived reports whether a record's content has left the store, and has not been destroyed.
func isArchived(e *record.Entry) bool {
	return e.Removed.Has(record.BodyPart) && !e.Removed.Has(record.TermsPart)
}

func containsSorted(sorted []uint64, seq uint64) bool {
	_, found := slices.BinarySearch(sorted, seq)
	return found
}
