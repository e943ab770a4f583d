package ledger

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// Verify checks the logs in scope, and reports all that is wrong. Its error is
// only for what kept it from checking.
func (l *Log) Verify(ctx context.Context, scope VerifyOptions) (*Report, error) {
	if err := l.beginCall(); err != nil {
		return nil, err
	}
	defer l.calls.Done()
	report, err := l.verify(ctx, scope)
	if ctx.Err() == nil {
		l.stats.verifications.Add(1)
		if err != nil || len(report.Problems) > 0 {
			l.stats.verificationErrors.Add(1)
		}
	}
	return report, err
}

func (l *Log) verify(ctx context.Context, scope VerifyOptions) (*Report, error) {
	trusted := map[string][]merkle.Checkpoint{}
	scope.Trusted = slices.Concat(scope.Trusted, l.config.Trusted)
	for _, c := range scope.Trusted {
		if _, err := l.openKept(&c); err != nil {
			return nil, err
		}
		trusted[c.Tenant] = append(trusted[c.Tenant], c)
	}
	names, err := l.tenantsToVerify(ctx, &scope)
	if err != nil {
		return nil, err
	}
	report := new(Report)
	for _, name := range names {
		if err := l.verifyTenant(ctx, name, &scope, trusted[name], report); err != nil {
			return nil, err
		}
	}
	if scope.Tenant != nil {
		return report, nil
	}
	return report, l.db.Read(ctx, func(c sqldb.Conn) error { return l.verifyOrphans(c, report) })
}

// tenantsToVerify returns the one in scope, or else all that have a log or are known to have had one.
func (l *Log) tenantsToVerify(ctx context.Context, scope *VerifyOptions) ([]string, error) {
	if scope.Tenant != nil {
		return []string{*scope.Tenant}, CheckTenant(*scope.Tenant)
	}
	names, err := l.tenantsWhere(ctx, fmt.Sprint("log BETWEEN 1 AND ", maxLogs))
	if err != nil {
		return nil, err
	}
	for _, c := range scope.Trusted {
		names = append(names, c.Tenant)
	}
	names = append(names, l.memory.tenantsSeen()...)
	orphans, err := l.orphanedLogs(ctx)
	if err != nil {
		return nil, err
	}
	for _, found := range orphans {
		names = append(names, found.tenant)
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// verifyTenant checks one tenant's log, vault and outbox, and adds what it finds to report.
func (l *Log) verifyTenant(
	ctx context.Context, name string, scope *VerifyOptions, trusted []merkle.Checkpoint, report *Report,
) error {
	problems := &problemList{tenant: name}
	err := errIdentity // a name that no tenant can have was altered in the store
	if CheckTenant(name) == nil {
		err = l.viewAsStored(ctx, name, func(v *View) error {
			vr := &verifier{View: v, problemList: problems, scope: scope, trusted: trusted}
			logErr := vr.run()
			if v.base != 0 || len(vr.trusted) > 0 {
				report.Logs = append(report.Logs, vr.LogReport)
			}
			vaultErr := vr.verifyVault()
			return errors.Join(logErr, vaultErr)
		})
	}
	if errors.Is(err, errIdentity) {
		problems.addf(0, 0, "the log's identity was altered, or is another tenant's or another keyring's")
	} else if err != nil {
		return err
	}
	report.addProblems(problems)
	return nil
}

// A posRange is the values of pos from first to last, both included.
type posRange struct{ first, last int64 }

// verifyOrphans looks for rows that belong to no tenant's log.
func (l *Log) verifyOrphans(c sqldb.Conn, report *Report) error {
	problems := new(problemList)
	defer report.addProblems(problems)

	gaps, misnumbered, err := gapsBetweenLogs(c)
	if err != nil {
		return err
	}
	if misnumbered {
		problems.addf(0, 0, "the store has a log whose number was altered")
	}

	for _, gap := range gaps {
		for _, table := range logTables {
			n, err := countRows(c, table, gap.first, gap.last)
			if err != nil {
				return err
			}
			if n > 0 {
				problems.addf(0, 0, "the table %s has %d rows that belong to no log", table.Name, n)
			}
		}
	}
	return l.verifyVaultAndOutbox(c, report, `tenant NOT IN (SELECT tenant FROM e11y_logs)`)
}

// gapsBetweenLogs returns the positions that are no log's, and whether a log has a number that none can have.
func gapsBetweenLogs(c sqldb.Conn) (gaps []posRange, misnumbered bool, err error) {
	from := int64(math.MinInt64)
	err = c.Query(`SELECT log FROM e11y_logs ORDER BY log`, nil, func(r sqldb.Row) error {
		number := r.Int(0)
		if number < 1 || number > maxLogs {
			misnumbered = true
			return nil
		}
		if from < number*logSpan {
			gaps = append(gaps, posRange{first: from, last: number*logSpan - 1})
		}
		from = (number + 1) * logSpan
		return nil
	})
	return append(gaps, posRange{first: from, last: math.MaxInt64}), misnumbered, err
}

// countRows returns how many rows of a table have a pos from first to last.
func countRows(c sqldb.Conn, table *sqldb.Table, first, last int64) (n uint64, err error) {
	if first > last {
		return 0, nil
	}
	statement := "SELECT count(*) FROM " + table.Name + " WHERE pos BETWEEN $1 AND $2"
	err = c.Query(statement, []any{first, last}, func(r sqldb.Row) error {
		n = uint64(r.Int(0))
		return nil
	})
	return n, err
}

// verifyVault checks the tenant's rows of the vault and of the outbox.
func (vr *verifier) verifyVault() error {
	report := new(Report)
	err := vr.log.verifyVaultAndOutbox(vr.conn, report, `tenant = $1`, vr.View.tenant.name)
	vr.problems = append(vr.problems, report.Problems...)
	vr.unlisted += report.Unlisted
	return err
}

// A rowCheck authenticates the rows of a table that is under no log's proofs.
type rowCheck struct {
	what  string // one row, as a problem names it
	query string // whose first column is the tenant
	check func(t *tenant, r sqldb.Row) error
}

// rowChecks returns the checks of the vault, and of the outbox if the store has one.
func (l *Log) rowChecks() []rowCheck {
	checks := []rowCheck{
		{
			what:  "an entry of the vault",
			query: "SELECT tenant, slot, expires, sealed FROM e11y_vault",
			check: func(t *tenant, r sqldb.Row) error {
				_, err := openVaultValue(l.generation, t, r.Bytes(1), r.Int(2), r.Bytes(3))
				return err
			},
		},
		{
			what:  "a subject's link to the vault",
			query: "SELECT tenant, slot, subject FROM e11y_vault_subjects",
			check: func(t *tenant, r sqldb.Row) error {
				_, err := openVaultLink(t, r.Bytes(1), r.Bytes(2))
				return err
			},
		},
	}
	if !l.db.HasOutbox() {
		return checks
	}
	return append(checks, rowCheck{
		what:  "a staged event",
		query: "SELECT tenant, sealed FROM e11y_outbox",
		check: func(t *tenant, r sqldb.Row) error {
			_, err := l.unstage(t, r.Bytes(1))
			return err
		},
	})
}

// verifyVaultAndOutbox authenticates their rows that meet a SQL condition.
func (l *Log) verifyVaultAndOutbox(c sqldb.Conn, report *Report, condition string, args ...any) error {
	problems := new(problemList)
	defer report.addProblems(problems)
	for _, rows := range l.rowChecks() {
		err := c.Query(rows.query+" WHERE "+condition, args, func(r sqldb.Row) error {
			problems.tenant = string(r.Bytes(0))
			t, err := l.tenant(problems.tenant)
			if err == nil {
				err = rows.check(t, r)
			}
			if errors.Is(err, record.ErrNewer) {
				return ClassifyError(rows.what, err)
			}
			if err != nil {
				problems.addf(0, 0, "%s: %w", rows.what, err)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
