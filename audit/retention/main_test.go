package retention_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

const day = 24 * time.Hour

// A testEvent describes an event to append.
type testEvent = archivertest.Event

func must[T any](value T, err error) T { return ledgertest.Must(value, err) }

// storeTests run on each kind of store.
var storeTests = []struct {
	name string
	run  func(*testing.T, *fixture)
}{
	{name: "NothingGoesUnlessEnabled", run: testDisabled},
	{name: "Modes", run: testModes},
	{name: "Versions", run: testVersions},
	{name: "InvalidPolicies", run: testInvalidPolicies},
	{name: "Minimums", run: testMinimums},
	{name: "HoldScopes", run: testHoldScopes},
	{name: "InvalidScopes", run: testInvalidScopes},
	{name: "HoldDuringARun", run: testHoldDuringRun},
	{name: "HoldDuringAnErasure", run: testHoldDuringErasure},
	{name: "HoldOnArchived", run: testHoldOnArchived},
	{name: "Erasure", run: testErasure},
	{name: "AccessFloor", run: testAccessFloor},
	{name: "Mentions", run: testMentions},
	{name: "SubjectAsImpersonator", run: testSubjectAsImpersonator},
	{name: "Grace", run: testGrace},
	{name: "ErasureInArchive", run: testErasureInArchive},
	{name: "SubjectExport", run: testExport},
	{name: "Model", run: testModel},
	{name: "ErasureKilled", run: testErasureKilled},
	{name: "RunKilled", run: testRunKilled},
	{name: "Racing", run: testRacing},
}

func runStoreTests(t *testing.T, backend ledgertest.Backend) {
	for _, test := range storeTests {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel() // most of the time goes to waiting for the disk
			test.run(t, newFixture(t, backend))
		})
	}
}

func TestOnSQLite(t *testing.T) { runStoreTests(t, archivertest.SQLite) }

// A fixture is a log, a directory for its archive, and a clock that runs ahead.
type fixture struct {
	*ledgertest.Fixture
	t       *testing.T
	backend ledgertest.Backend
	ctx     context.Context
	dir     string
	ahead   time.Duration
}

func newFixture(t *testing.T, backend ledgertest.Backend) *fixture {
	t.Helper()
	ctx := event.WithActor(event.WithTenant(t.Context(), "acme"), event.Actor{ID: "officer"})
	return &fixture{Fixture: ledgertest.New(t, backend), t: t, backend: backend, ctx: ctx, dir: t.TempDir()}
}

// quick reports whether the long tests should take a sample: they mostly test logic that the stores share.
func (f *fixture) quick() bool {
	return strings.HasPrefix(f.Location, "postgres") && *modelSeeds == defaultSeeds
}

func (f *fixture) manager(opts ...retention.Option) *retention.Manager {
	clock := retention.WithClock(func() time.Time { return time.Now().Add(f.ahead) })
	return must(retention.New(f.Log, append(opts, clock)...))
}

func (f *fixture) archive(opts ...archive.Option) *archive.Archive {
	return must(archive.New(f.Log, archive.Dir(f.dir), opts...))
}

func (f *fixture) add(events ...testEvent) []event.Receipt {
	f.t.Helper()
	return archivertest.Append(f.t, f.ctx, f.Log, events...)
}

// enable sets a policy with these rules, and switches it on.
func (f *fixture) enable(m *retention.Manager, rules ...retention.Rule) {
	f.t.Helper()
	_, err := m.SetPolicy(f.ctx, retention.Policy{Enabled: true, Rules: rules}, "schedule")
	check.NoError(f.t, "SetPolicy", err)
}

// wantRemoved checks which parts each of some records has lost, and that the log verifies.
func (f *fixture) wantRemoved(log *audit.Log, receipts []event.Receipt, parts ...record.Parts) {
	f.t.Helper()
	for i, receipt := range receipts {
		if got := archivertest.Row(f.t, f.ctx, log, receipt.Seq).Entry.Removed; got != parts[i] {
			f.t.Errorf("event %d has lost the parts %04b, want %04b", i, got, parts[i])
		}
	}
	archivertest.Verify(f.t, log)
}

// restored returns a new log made from the archive alone.
func (f *fixture) restored() *audit.Log {
	f.t.Helper()
	log := archivertest.EmptyLog(f.t, f.Fixture)
	_, err := must(archive.New(log, archive.Dir(f.dir))).Restore(f.ctx, "drill")
	check.NoError(f.t, "Restore", err)
	return log
}

func (f *fixture) size() uint64 { return must(f.Checkpoint(f.ctx)).Size() }

// ownRecords returns the log's own records of one name.
func (f *fixture) ownRecords(name string) []*audit.Record {
	return must(f.Page(f.ctx, audit.Query{Name: "e11y.audit." + name}, "")).Records
}

// counts is the numbers of a [retention.Result].
type counts struct{ purged, tombstoned, archived, held, retained int }

func countsOf(r retention.Result) counts {
	return counts{purged: r.Purged, tombstoned: r.Tombstoned, archived: r.Archived, held: r.Held, retained: r.Retained}
}

// wantRun checks the counts of a dry run, and then of a real one.
func (f *fixture) wantRun(m *retention.Manager, want counts) {
	f.t.Helper()
	size := f.size()
	dry, err := m.Run(f.ctx, retention.WithDryRun())
	check.NoError(f.t, "a dry run", err)
	check.Equal(f.t, "the counts of a dry run", countsOf(dry), want)
	check.Equal(f.t, "the log's size after a dry run", f.size(), size)

	done, err := m.Run(f.ctx)
	check.NoError(f.t, "Run", err)
	check.Equal(f.t, "the counts of Run", countsOf(done), want)
}

// wantLen stops the test unless list has n items, so that they can be indexed afterwards.
func wantLen[T any](t *testing.T, what string, list []T, n int) {
	t.Helper()
	if len(list) != n {
		t.Fatalf("%s = %+v, want %d items", what, list, n)
	}
}

// Rules for the records named "a".
var (
	purgeAfterADay   = retention.Rule{Name: "a", Keep: retention.Day}
	archiveAfterADay = retention.Rule{Name: "a", Keep: retention.Day, Mode: retention.Archive}
)

// movedOut is the parts that an archived record has lost, if the store has no spare key.
const movedOut = record.Archive | record.KeyPart
