package report

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

const (
	failedSummary     = "The log FAILED verification. Do not rely on this report."
	tailNotProven     = "Not proven: that no record was cut off the end. Only a checkpoint kept outside the store can show that."
	maxListedProblems = 20
)

// verify fills in the report's Verification. Problems in the log go there and
// into logErr; an error means that no report can be made.
func (b *builder) verify(ctx context.Context) error {
	found, err := b.grant.AuditLog().Verify(ctx, audit.WithTenant(b.grant.Tenant), audit.WithTrusted(b.trusted...))
	if err != nil && len(found.Problems) == 0 {
		return err
	}
	if err == nil && b.grant.LastSeq == 0 {
		return fmt.Errorf("%w in this tenant's log", ledger.ErrEmpty)
	}

	var log audit.LogReport
	if len(found.Logs) > 0 {
		log = found.Logs[0]
	}
	if err != nil {
		b.logErr = err
		b.Verification = Verification{Summary: failedSummary, Notes: problemNotes(found), Log: log}
		return nil
	}
	b.Verification = Verification{
		OK:      true,
		Summary: fmt.Sprintf("The log is verified: %d records are intact.", log.Intact),
		Notes:   verifiedNotes(log),
		Log:     log,
	}
	return nil
}

// problemNotes lists the first problems, and counts the rest.
func problemNotes(found *audit.Report) []string {
	var notes []string
	for _, p := range found.Problems[:min(len(found.Problems), maxListedProblems)] {
		notes = append(notes, p.String())
	}
	if more := len(found.Problems) + int(found.Unlisted) - maxListedProblems; more > 0 {
		notes = append(notes, fmt.Sprintf("There are %d more problems.", more))
	}
	return notes
}

// verifiedNotes says what was removed from a log without problems, and what is not proven.
func verifiedNotes(log audit.LogReport) []string {
	var notes []string
	if log.Removed > 0 {
		notes = append(notes, fmt.Sprintf("Erased, purged or archived, each by a signed record: %d more.", log.Removed))
	}
	if log.Trusted == 0 {
		return append(notes, tailNotProven)
	}
	return append(notes, fmt.Sprintf("A checkpoint kept outside the store vouches for the first %d. "+
		"Not proven: that none after those was cut off.", log.Trusted))
}

// tolerateDamage lets a report be finished without a record that cannot be read,
// and has it say so. It returns any other error as it is.
func (b *builder) tolerateDamage(err error) error {
	if !errors.Is(err, audit.ErrTampered) && !errors.Is(err, audit.ErrMissingKey) {
		return err
	}
	if b.logErr == nil {
		b.logErr = err
	}
	b.incomplete = true

	v := &b.Verification
	v.OK = false
	v.Summary = failedSummary
	if note := "What follows is incomplete: " + err.Error(); !slices.Contains(v.Notes, note) {
		v.Notes = append(v.Notes, note)
	}
	return nil
}
