package export

import (
	"archive/zip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/uuid"
)

// Errors of [Jobs], to test for with [errors.Is].
var (
	// ErrNotFound means that the tenant has no job with that id, or no longer.
	ErrNotFound = errors.New("there is no such export")
	// ErrNotReady means that the job is still running, or has failed.
	ErrNotReady = errors.New("the export is not ready")
	// ErrBusy means that too many jobs are running or kept; try again later.
	ErrBusy = errors.New("there are too many exports")
)

const (
	maxRunningJobs   = 4
	maxJobsPerTenant = 100 // running, finished and failed
	jobLifetime      = 24 * time.Hour
	cleanupInterval  = 10 * time.Minute
)

// A State is how far a job is.
type State string

// The states.
const (
	Running State = "running"
	Done    State = "done"
	Failed  State = "failed"
)

// A Job is one export in the background.
type Job struct {
	ID      string    `json:"id"`
	State   State     `json:"state"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"` // when its files are removed

	By       string `json:"by"` // the principal's id
	Format   Format `json:"format"`
	Elevated bool   `json:"elevated"`

	Records uint64 `json:"records"`         // once it is Done
	Error   string `json:"error,omitempty"` // if it Failed
}

// Jobs runs exports in the background and keeps each for 24 hours, in a directory
// that one process has to itself. Finished ones outlast a restart. It is safe for
// concurrent use.
type Jobs struct {
	reader *access.Reader
	dir    string

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	workers sync.WaitGroup // the running jobs
	stopped chan struct{}  // closed once ctx has ended and no job is running

	mu         sync.Mutex
	running    int
	unfinished map[string]Job // by directory: those that run or have failed
}

// NewJobs returns the jobs in dir, which it creates if need be.
func NewJobs(reader *access.Reader, dir string) (*Jobs, error) {
	if reader == nil || dir == "" {
		return nil, packageError(errors.New("NewJobs needs a reader and a directory"))
	}
	j := &Jobs{reader: reader, dir: dir, stopped: make(chan struct{}), unfinished: map[string]Job{}}
	mkdirErr := os.MkdirAll(dir, 0o700)
	if err := errors.Join(mkdirErr, j.removeExpired()); err != nil {
		return nil, packageError(err)
	}
	j.ctx, j.cancel = context.WithCancel(context.Background())
	go j.cleanUpUntilClosed()
	return j, nil
}

// cleanUpUntilClosed removes expired jobs until Close, and then waits for the running ones.
func (j *Jobs) cleanUpUntilClosed() {
	defer close(j.stopped)
	tick := time.Tick(cleanupInterval)
	for {
		select {
		case <-tick:
			_ = j.removeExpired() // what stays is not served, and is tried again
		case <-j.ctx.Done():
			j.workers.Wait()
			return
		}
	}
}

// Close stops the jobs that are running, and waits until they have removed their
// files or ctx ends. Call it before the log is closed.
func (j *Jobs) Close(ctx context.Context) error {
	if j.check() != nil {
		return nil
	}
	j.mu.Lock()
	j.cancel()
	j.mu.Unlock()

	// If both have happened, having stopped counts and not the end of ctx.
	select {
	case <-j.stopped:
		return nil
	default:
	}
	select {
	case <-j.stopped:
		return nil
	case <-ctx.Done():
		return packageError(fmt.Errorf("jobs are still stopping: %w", ctx.Err()))
	}
}

// check returns an error if j is nil or zero.
func (j *Jobs) check() error {
	if j == nil || j.reader == nil {
		return packageError(errors.New("there are no jobs; get them from NewJobs"))
	}
	return nil
}

// checkRoom returns ErrBusy if a tenant has as many jobs as it may keep.
func (j *Jobs) checkRoom(tenant string) error {
	tenantDir := j.tenantDir(tenant)
	onDisk, _ := os.ReadDir(tenantDir) // a tenant with no job has no directory
	j.mu.Lock()
	defer j.mu.Unlock()
	failed := 0
	for path, job := range j.unfinished {
		if job.State == Failed && filepath.Dir(path) == tenantDir {
			failed++
		}
	}
	if len(onDisk)+failed >= maxJobsPerTenant {
		return ErrBusy
	}
	return nil
}

// reserve counts one more job as running, if the limit allows it. The caller must
// call release, or finish.
func (j *Jobs) reserve() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ctx.Err() != nil {
		return audit.ErrClosed
	}
	if j.running == maxRunningJobs {
		return ErrBusy
	}
	j.running++
	j.workers.Add(1)
	return nil
}

// release undoes reserve, for a job that did not start.
func (j *Jobs) release() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.running--
	j.workers.Done()
}

// finish undoes reserve, for the job in path that ended with err. From then on a job
// that succeeded is known by its manifest alone.
func (j *Jobs) finish(path string, job Job, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.running--
	delete(j.unfinished, path)
	if err != nil {
		job.State = Failed
		job.Error = err.Error()
		j.unfinished[path] = job
	}
	j.workers.Done()
}

// Start is [Write] in the background. It returns once the request is allowed and
// its query frozen; the end of ctx does not stop the job. The job is kept among
// those of the principal's own tenant.
func (j *Jobs) Start(ctx context.Context, req access.Request, q audit.Query, opts ...Option) (Job, error) {
	if err := j.check(); err != nil {
		return Job{}, err
	}
	if err := j.reserve(); err != nil {
		return Job{}, packageError(err)
	}
	t := &task{kind: "export", query: q}
	ctx, dir, err := j.admit(ctx, t, req, opts)
	if err != nil {
		j.release()
		return Job{}, packageError(err)
	}

	job := jobOf(&t.manifest, Running)
	j.mu.Lock()
	j.unfinished[dir.path] = job
	j.mu.Unlock()
	go func() {
		ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
		defer cancel()
		stop := context.AfterFunc(j.ctx, cancel)
		defer stop()
		_, err := t.run(ctx, dir)
		j.finish(dir.path, job, err)
	}()
	return job, nil
}

// admit authorizes a task for which its principal's tenant has room, and returns its context and directory.
func (j *Jobs) admit(ctx context.Context, t *task, req access.Request, opts []Option) (context.Context, *bundleDir, error) {
	// Room comes first, so that a refusal uses up no approval. But an operator has no
	// tenant until the grant gives them that of the context.
	mayBeOperator := req.Principal.Tenant == "" && event.TenantFrom(ctx) != ""
	if !mayBeOperator {
		if err := j.checkRoom(req.Principal.Tenant); err != nil {
			return nil, nil, err
		}
	}
	ctx, err := t.authorize(ctx, j.reader, req, opts)
	if err != nil {
		return nil, nil, err
	}
	if err := j.checkRoom(t.grant.PrincipalTenant); err != nil {
		return nil, nil, err
	}
	dir, err := newBundleDir(filepath.Join(j.tenantDir(t.grant.PrincipalTenant), t.manifest.ID))
	return ctx, dir, err
}

func jobOf(m *Manifest, state State) Job {
	return Job{
		ID:       m.ID,
		State:    state,
		Created:  m.Created,
		Expires:  m.Created.Add(jobLifetime),
		By:       m.By,
		Format:   m.Format,
		Elevated: m.Elevated,
		Records:  m.Records,
	}
}

// Status says how far a job is. It takes the right [access.ReadExport].
func (j *Jobs) Status(ctx context.Context, req access.Request, id string) (Job, error) {
	job, _, err := j.find(ctx, req, id)
	return job, err
}

// find authorizes a look at a job and returns it, with its manifest if it is Done.
func (j *Jobs) find(ctx context.Context, req access.Request, id string) (Job, *Manifest, error) {
	if err := j.check(); err != nil {
		return Job{}, nil, err
	}
	_, g, err := issuerOf(j.reader).Issue(ctx, req, access.Operation{Action: access.Watch})
	if err != nil {
		return Job{}, nil, packageError(err)
	}
	if parsed, ok := uuid.Parse(id); !ok || isExpired(parsed) {
		return Job{}, nil, packageError(ErrNotFound)
	}

	path := filepath.Join(j.tenantDir(g.Tenant), id)
	j.mu.Lock()
	job, unfinished := j.unfinished[path]
	j.mu.Unlock()
	if unfinished {
		return job, nil, nil
	}
	m, err := readManifest(os.DirFS(path), g.Log.Ring().Set().Public())
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrNotFound
	}
	if err != nil {
		return Job{}, nil, packageError(err)
	}
	return jobOf(&m, Done), &m, nil
}

// Download allows and records the fetching of a finished job, and returns what
// writes it as a zip file, which [Verify] reads. It takes the right
// [access.ReadExport]. One that is elevated or is of another tenant's log goes
// only to who started it, and an elevated one under the rules for originals.
func (j *Jobs) Download(ctx context.Context, req access.Request, id string) (func(io.Writer) error, error) {
	job, m, err := j.find(ctx, req, id)
	if err != nil {
		return nil, err
	}
	if job.State != Done {
		return nil, packageError(ErrNotReady)
	}

	op := access.Operation{Action: access.Download, Details: map[string]string{"export": id}}
	req.Elevated = m.Elevated
	if m.Elevated || m.Tenant != event.TenantFrom(ctx) {
		op.Owner = m.By
	}
	if req.Purpose == "" {
		req.Purpose = m.Purpose
		req.LegalBasis = m.LegalBasis
	}
	if _, err := j.reader.Authorize(ctx, req, op); err != nil {
		return nil, packageError(err)
	}
	bundle := os.DirFS(filepath.Join(j.tenantDir(event.TenantFrom(ctx)), id))
	return func(w io.Writer) error {
		archive := zip.NewWriter(w)
		if err := archive.AddFS(bundle); err != nil {
			return packageError(err) // without closing the zip file, so that a part does not pass for the whole
		}
		return packageError(archive.Close())
	}, nil
}

// tenantDir returns the directory of a tenant's jobs.
func (j *Jobs) tenantDir(tenant string) string {
	sum := sha256.Sum256([]byte(tenant))
	return filepath.Join(j.dir, fmt.Sprintf("tenant-%x", sum[:16]))
}
