// Package archive copies an audit log's sealed segments to a directory or to S3
// (see package s3archive), and restores the log from there.
//
//	arch, err := archive.New(log, archive.Dir("/mnt/archive"))
//	go arch.Schedule(ctx, time.Minute)
//
// A segment's records never change once they are written. Their keys are in an
// object of their own, which is rewritten when a record is erased or purged:
// that makes the record unreadable, even where it is locked.
//
// Archiving takes nothing out of the log's store; a policy of package retention
// does. With the keyring, an archive alone is enough for [Verify] and
// [Archive.Restore].
//
// Only the store that started an archive writes to it. A restored or copied store
// leaves it alone until [Archive.TakeOver], so a drill cannot harm the original.
package archive

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/option"
)

// ErrNotOwner means that the archive is another store's, of which the log's is a copy. See [Archive.TakeOver].
var ErrNotOwner = archiver.ErrNotOwner

// A Store is where an archive is kept: a [Dir], or a bucket from package
// s3archive. No other package can implement it.
type Store interface {
	// Location returns the directory's absolute path, or s3://bucket/prefix.
	Location() string

	archiver.Hidden
}

// Dir returns the store in a directory, which is made when first written to.
// Records and manifests are read-only files there.
func Dir(path string) Store {
	// The process may change its directory, and the location goes into the log.
	if absolute, err := filepath.Abs(path); err == nil && path != "" {
		path = absolute
	}
	return archiver.Hide(archiver.Dir(path))
}

func checkStore(store Store) error {
	if store == nil || store.Location() == "" {
		return packageError(errors.New("there is no store; get one from Dir, with a path, or from s3archive.New"))
	}
	return nil
}

// An Option configures an [Archive].
type Option func(*config)

// config is what the options set.
type config struct{ age time.Duration }

// WithAge archives a segment only once its last record is that old, rather than
// as soon as it is sealed. Younger ones still go when a retention policy moves
// their records, or when they hold the erasure or purge of an archived record.
func WithAge(age time.Duration) Option { return func(c *config) { c.age = age } }

// An Archive is the copy of every tenant's log in one store. It is safe for
// concurrent use, and several processes can write to the same one.
type Archive archiver.Handle

// New returns the archive of log in store. It reads and writes nothing yet.
func New(log *audit.Log, store Store, opts ...Option) (*Archive, error) {
	var c config
	option.Apply(&c, opts)
	if err := checkStore(store); err != nil {
		return nil, err
	}
	if ledgerOf(log) == nil {
		return nil, packageError(errors.New("there is no log; get one from audit.Open"))
	}
	if c.age < 0 {
		return nil, packageError(errors.New("WithAge needs a time that is not negative"))
	}
	inner := archiver.New(ledgerOf(log), archiver.Unhide(store), c.age)
	return (*Archive)(archiver.NewHandle(inner)), nil
}

func ledgerOf(log *audit.Log) *ledger.Log { return (*ledger.Handle)(log).Log() }

// archiver returns what is behind a, or an error if a is nil or zero.
func (a *Archive) archiver() (*archiver.Archive, error) {
	if inner := (*archiver.Handle)(a).Archive(); inner != nil {
		return inner, nil
	}
	return nil, packageError(errors.New("there is no archive; get one from New"))
}

// A Result is what was copied of one tenant's log, to the archive or back.
type Result struct {
	Tenant   string `json:"tenant"`
	Location string `json:"location"` // of the archive
	Segments int    `json:"segments"`
	Records  uint64 `json:"records"`
	Through  uint64 `json:"through"` // the last record that the archive has
}

func resultOf(tenant string, s archiver.Summary) Result {
	return Result{Tenant: tenant, Location: s.Location, Segments: s.Segments, Records: s.Records, Through: s.Through}
}

// Sync brings the archive of the context's tenant up to date. It seals the log,
// copies the segments that are due, reads each back, and destroys the archived
// keys of what was erased or purged. If it is cut short, the next call goes on.
func (a *Archive) Sync(ctx context.Context) (Result, error) {
	return a.sync(ctx, archiver.SyncOptions{Seal: true})
}

// Sweep is [Archive.Sync] for an archive that was put back from a backup. It
// writes again the segments that are missing at the end, which Sync refuses to,
// and destroys once more every key that the log has ever destroyed.
func (a *Archive) Sweep(ctx context.Context) (Result, error) {
	return a.sync(ctx, archiver.SyncOptions{Seal: true, Sweep: true})
}

// TakeOver makes the log's store the one that writes to the archive of the context's
// tenant, and then does what [Archive.Sync] does. It is for a restored, copied or moved
// store, once the original has stopped for good: from then on that one is refused.
//
// The store must have all that the archive has. What it has erased or purged as a
// copy now loses its archived keys too.
func (a *Archive) TakeOver(ctx context.Context, reason string) (Result, error) {
	if strings.TrimSpace(reason) == "" {
		return Result{}, packageError(errors.New("taking an archive over needs a reason"))
	}
	return a.sync(ctx, archiver.SyncOptions{Seal: true, TakeOver: true, Reason: reason})
}

func (a *Archive) sync(ctx context.Context, opts archiver.SyncOptions) (Result, error) {
	inner, err := a.archiver()
	if err != nil {
		return Result{}, err
	}
	tenant := event.TenantFrom(ctx)
	summary, err := inner.Sync(ctx, tenant, opts)
	return resultOf(tenant, summary), packageError(err)
}

// Schedule archives every tenant's segments as the log seals them, looking at once
// and then at an interval. It returns nil when ctx ends or the log is closed.
// Failures go to the log's error handler, and are tried again.
func (a *Archive) Schedule(ctx context.Context, every time.Duration) error {
	inner, err := a.archiver()
	if err != nil {
		return err
	}
	syncTenant := func(ctx context.Context) error {
		_, err := inner.Sync(ctx, event.TenantFrom(ctx), archiver.SyncOptions{UseCachedEnd: true})
		return err
	}
	return packageError(inner.Log().RunPeriodically(ctx, every, "archive", syncTenant))
}

// Restore puts back into the log all that the archive has, of the given tenants,
// or of all if none is given. An empty store gets the whole log, and one that has
// it gets back the records that were moved out. What was erased or purged stays so.
//
// A store that was empty is a copy afterwards, and writes to none of the
// original's archives until [Archive.TakeOver].
//
// The archive is verified first, and nothing of a tenant is restored if one of
// its segments is damaged. If Restore is cut short, call it again before
// anything else writes to the log.
func (a *Archive) Restore(ctx context.Context, reason string, tenants ...string) (results []Result, err error) {
	if strings.TrimSpace(reason) == "" {
		return nil, packageError(errors.New("a restore needs a reason"))
	}
	inner, err := a.archiver()
	if err != nil {
		return nil, err
	}
	reports, err := verifyTenants(ctx, inner.Store(), inner.Log().Ring(), tenants)
	if err != nil {
		return nil, packageError(err)
	}
	var errs []error
	for _, report := range reports {
		summary, err := inner.Restore(ctx, report, reason)
		errs = append(errs, err)
		if summary.Segments > 0 {
			results = append(results, resultOf(report.Tenant, summary))
		}
	}
	return results, packageError(errors.Join(errs...))
}

// Forget records that the context's tenant no longer has an archive at a
// location, because it was moved or destroyed. Until then, erasures and purges
// ask for it. The location is a directory's absolute path, or s3://bucket/prefix.
func Forget(ctx context.Context, log *audit.Log, location, reason string) error {
	if strings.TrimSpace(reason) == "" {
		return packageError(errors.New("forgetting an archive needs a reason"))
	}
	return packageError(archiver.Forget(ctx, ledgerOf(log), event.TenantFrom(ctx), location, reason))
}

// packageError returns err with this package's name as its only prefix. Nil stays nil.
func packageError(err error) error { return errreport.ReplacePrefix("archive", err) }
