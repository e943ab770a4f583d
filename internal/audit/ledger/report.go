package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
)

// maxProblems is how many problems one log's report lists.
const maxProblems = 100_000

// A Report is what verification found. Package audit explains its fields.
type Report struct {
	Logs     []LogReport
	Problems []Problem
	Unlisted uint64 // problems past the limit
}

// A LogReport is the part of a [Report] on one tenant.
type LogReport struct {
	Tenant  string
	Size    uint64
	From    uint64
	Intact  uint64
	Removed uint64
	Sealed  uint64
	Trusted uint64
}

// A Problem is one thing that is wrong with some consecutive records.
type Problem struct {
	Tenant      string
	First, Last uint64 // zero if it is not about records
	Detail      string
	MissingKey  bool
}

func (p Problem) String() string {
	tenant := describeTenant(p.Tenant)
	switch p.First {
	case 0:
		return fmt.Sprintf("%s: %s", tenant, p.Detail)
	case p.Last:
		return fmt.Sprintf("%s, record %d: %s", tenant, p.First, p.Detail)
	}
	return fmt.Sprintf("%s, each of records %d to %d: %s", tenant, p.First, p.Last, p.Detail)
}

// Err returns nil if nothing is wrong, or else an error that names the first
// sign of tampering and the first missing key.
func (r *Report) Err() error {
	var errs []error
	if i := slices.IndexFunc(r.Problems, func(p Problem) bool { return !p.MissingKey }); i >= 0 {
		errs = append(errs, fmt.Errorf("%w: %s", ErrTampered, r.Problems[i]))
	}
	if i := slices.IndexFunc(r.Problems, func(p Problem) bool { return p.MissingKey }); i >= 0 {
		errs = append(errs, fmt.Errorf("%w: %s", ErrMissingKey, r.Problems[i]))
	}
	return errors.Join(errs...)
}

// problemList gathers one log's problems.
type problemList struct {
	tenant   string
	problems []Problem
	unlisted uint64
}

// add notes a problem of the records from first to last, or with zeros of the log as a whole.
// It extends the problem before if that is the same, and ends just before first.
func (l *problemList) add(first, last uint64, cause error) {
	p := Problem{
		Tenant:     l.tenant,
		First:      first,
		Last:       last,
		Detail:     cause.Error(),
		MissingKey: isMissingKey(cause),
	}
	if len(l.problems) > 0 && first > 1 {
		previous := &l.problems[len(l.problems)-1]
		if previous.Last+1 == first && previous.Detail == p.Detail {
			previous.Last = last
			return
		}
	}
	if len(l.problems) >= maxProblems {
		l.unlisted++
		return
	}
	l.problems = append(l.problems, p)
}

func (l *problemList) addf(first, last uint64, format string, args ...any) {
	l.add(first, last, fmt.Errorf(format, args...))
}

func (r *Report) addProblems(list *problemList) {
	slices.SortStableFunc(list.problems, func(a, b Problem) int { return cmp.Compare(a.First, b.First) })
	r.Problems = append(r.Problems, list.problems...)
	r.Unlisted += list.unlisted
}

// VerifyOptions says what to verify, and against what.
type VerifyOptions struct {
	Tenant       *string             // nil for every tenant, and the rest of the store
	Trusted      []merkle.Checkpoint // kept outside the store; their signatures are checked here
	SinceTrusted bool                // read only what follows each log's newest trusted checkpoint
	Progress     func(done, total uint64)
}
