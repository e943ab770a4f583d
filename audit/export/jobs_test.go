package export_test

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// blockUntil keeps an export running until release is closed.
func blockUntil(release chan struct{}) export.Option {
	return export.WithProgress(func(_, _ uint64) { <-release })
}

// download returns the zip file of a finished job.
func download(t *testing.T, jobs *export.Jobs, req access.Request, id string) fs.FS {
	t.Helper()
	write, err := jobs.Download(t.Context(), req, id)
	check.NoError(t, "Download", err)
	var zipped bytes.Buffer
	check.NoError(t, "writing the download", write(&zipped))
	return must(zip.NewReader(bytes.NewReader(zipped.Bytes()), int64(zipped.Len())))
}

func TestJobs(t *testing.T) { synctest.Test(t, testJobs) }

func testJobs(t *testing.T) {
	f := newFixture(t, 30)
	dir := t.TempDir()
	jobs := must(export.NewJobs(f.reader, dir))
	ann := requestBy("ann", true)
	bob := requestBy("bob", false)

	// Four can run at once.
	release := make(chan struct{})
	id := must(jobs.Start(f.ctx, ann, audit.Query{Name: "order.*"}, blockUntil(release))).ID
	for range 3 {
		must(jobs.Start(f.ctx, ann, audit.Query{Name: "order.*"}, blockUntil(release)))
	}
	_, err := jobs.Start(f.ctx, ann, audit.Query{})
	check.ErrorIs(t, "a fifth Start", err, export.ErrBusy)
	_, err = jobs.Download(f.ctx, ann, id)
	check.ErrorIs(t, "Download of a running job", err, export.ErrNotReady)
	close(release)
	synctest.Wait()
	check.NoError(t, "Close", jobs.Close(f.ctx))
	_, err = jobs.Start(f.ctx, ann, audit.Query{})
	check.ErrorIs(t, "Start after Close", err, audit.ErrClosed)

	// A finished one outlasts a restart.
	jobs = must(export.NewJobs(f.reader, dir))
	defer jobs.Close(f.ctx)
	job := must(jobs.Status(f.ctx, bob, id))
	check.Equal(t, "State", job.State, export.Done)
	check.Equal(t, "Records", job.Records, 20)
	check.Equal(t, "Elevated", job.Elevated, true)
	_, err = export.Verify(f.ctx, download(t, jobs, ann, id), f.Ring.Public())
	check.NoError(t, "Verify of the download", err)

	// Others cannot have it.
	_, err = jobs.Download(f.ctx, bob, id)
	check.ErrorIs(t, "Download of another person's originals", err, access.ErrDenied)
	_, err = jobs.Status(f.ctx, bob, "../"+id)
	check.ErrorIs(t, "Status with a path for an id", err, export.ErrNotFound)
	bob.Principal.Tenant = "other"
	_, err = jobs.Status(f.ctx, bob, id)
	check.ErrorIs(t, "Status from another tenant", err, access.ErrDenied)
	_, err = jobs.Status(event.WithTenant(f.ctx, "other"), bob, id)
	check.ErrorIs(t, "Status in another tenant", err, export.ErrNotFound)

	// A failure is reported.
	f.Exec("UPDATE e11y_records SET body = zeroblob(60) WHERE pos % 4096 = 3")
	failingID := must(jobs.Start(f.ctx, ann, audit.Query{})).ID
	synctest.Wait()
	failed := must(jobs.Status(f.ctx, ann, failingID))
	check.Equal(t, "State of a job on a damaged log", failed.State, export.Failed)
	check.Contains(t, "its Error", failed.Error, "export: ")

	// A sign-in goes stale, and then the job expires.
	time.Sleep(2 * time.Hour)
	_, err = jobs.Download(f.ctx, ann, id)
	check.ErrorIs(t, "Download two hours after signing in", err, access.ErrDenied)
	time.Sleep(23 * time.Hour)
	synctest.Wait()
	_, err = jobs.Status(f.ctx, ann, id)
	check.ErrorIs(t, "Status after a day", err, export.ErrNotFound)
	check.DeepEqual(t, "the jobs on disk after a day", must(fs.Glob(os.DirFS(dir), "*/*")), nil)
}

// An operator belongs to whichever tenant the context names.
func TestAnOperatorFindsTheirJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		acme := event.WithTenant(f.ctx, "acme")
		f.Fill(acme, 1, 3)
		jobs := must(export.NewJobs(f.reader, t.TempDir()))
		defer jobs.Close(acme)

		operator := access.Request{Principal: access.Operator()}
		id := must(jobs.Start(acme, operator, audit.Query{})).ID
		synctest.Wait()
		check.Equal(t, "Records", must(jobs.Status(acme, operator, id)).Records, 3)
		_, err := jobs.Status(f.ctx, requestBy("ann", false), id)
		check.ErrorIs(t, "Status in the default tenant", err, export.ErrNotFound)
	})
}

func TestCloseWaitsNoLongerThanItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 3)
		release := make(chan struct{})
		jobs := must(export.NewJobs(f.reader, t.TempDir()))
		must(jobs.Start(f.ctx, requestBy("ann", false), audit.Query{}, blockUntil(release)))
		synctest.Wait()

		short, cancel := context.WithTimeout(f.ctx, time.Second)
		defer cancel()
		check.ErrorIs(t, "Close while a job is stuck", jobs.Close(short), context.DeadlineExceeded)
		close(release)
		check.NoError(t, "Close once it is released", jobs.Close(f.ctx))
		check.NoError(t, "Close again, with a context that has ended", jobs.Close(short))
	})
}

func TestAnOperatorsJobsCountAgainstTheContextsTenant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 1)
		acme := event.WithTenant(f.ctx, "acme")
		f.Fill(acme, 1, 1)
		dir := t.TempDir()
		jobs := must(export.NewJobs(f.reader, dir))
		defer jobs.Close(f.ctx)
		operator := access.Request{Principal: access.Operator(), Purpose: "audit"}
		// fill runs the first job of a tenant, and makes it look like one of a hundred.
		fill := func(ctx context.Context) {
			t.Helper()
			job, err := jobs.Start(ctx, operator, audit.Query{})
			check.NoError(t, "the first Start", err)
			synctest.Wait()
			first := must(filepath.Glob(filepath.Join(dir, "*", job.ID)))[0]
			for n := range 99 {
				check.NoError(t, "Mkdir", os.Mkdir(fmt.Sprint(first, n), 0o700))
			}
			_, err = jobs.Start(ctx, operator, audit.Query{})
			check.ErrorIs(t, "Start beyond the tenant's limit", err, export.ErrBusy)
		}
		fill(f.ctx)
		fill(acme)
	})
}
