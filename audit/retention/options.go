package retention

import (
	"time"

	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/option"
)

// An Option configures a [Manager].
type Option func(*config)

// config is what the options of [New] set.
type config struct {
	archives       []*archiver.Archive
	deadLetterDirs []string
	minimums       []Minimum
	initialPolicy  *Policy

	now       func() time.Time
	batchSize int // records removed in one transaction, which holds up appends
}

// WithArchive names an archive of the log, and may be repeated. What is erased
// or purged is destroyed in each, and a record is moved only once each has it.
func WithArchive(a *archive.Archive) Option {
	return func(c *config) { c.archives = append(c.archives, archiverOf(a)) }
}

func archiverOf(a *archive.Archive) *archiver.Archive { return (*archiver.Handle)(a).Archive() }

// WithDeadLetters names a directory of dead letters for erasure to clear, and may be repeated.
func WithDeadLetters(dir string) Option {
	return func(c *config) { c.deadLetterDirs = append(c.deadLetterDirs, dir) }
}

// WithMinimums sets minimums for every tenant, and may be repeated. Setting a
// policy or running it writes them into the tenant's policy, where they bind
// other processes and the command too.
func WithMinimums(minimums ...Minimum) Option {
	return func(c *config) { c.minimums = append(c.minimums, minimums...) }
}

// WithInitialPolicy gives p to each tenant that has no policy yet, at its first run.
func WithInitialPolicy(p Policy) Option { return func(c *config) { c.initialPolicy = &p } }

// A RemovalOption configures one call of [Manager.Run] or [Manager.Erase].
type RemovalOption func(*removalConfig)

// removalConfig is what a [RemovalOption] sets.
type removalConfig struct{ dryRun bool }

// WithDryRun counts what would go and what would stay, and writes nothing. A
// policy is applied as if it were enabled, and an erasure as if it were due. It takes
// the same steps as the real call, so it needs the same archives and dead letters.
func WithDryRun() RemovalOption { return func(c *removalConfig) { c.dryRun = true } }

func isDryRun(opts []RemovalOption) bool {
	var c removalConfig
	option.Apply(&c, opts)
	return c.dryRun
}
