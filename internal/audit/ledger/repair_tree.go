package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// mendTree makes the log's identity, hashes and checkpoints those of its signed
// headers. Unless it succeeds, the log cannot be trusted, and nothing else can be mended.
func (r *repair) mendTree(ctx context.Context) error {
	if err := r.mendIdentity(ctx); err != nil {
		return err
	}
	var lost []string
	err := r.log.viewAsStored(ctx, r.tenant, func(v *View) (err error) {
		r.survey, err = v.survey()
		if err != nil {
			return err
		}
		lost, err = r.survey.losses()
		return err
	})
	if err != nil {
		return err
	}
	s := r.survey
	if s.base == 0 && len(lost) == 0 {
		return fmt.Errorf("%w in the log of %s", ErrEmpty, describeTenant(r.tenant))
	}
	if len(lost) > 0 && !r.accepts(lost) {
		return fmt.Errorf("%w: %s", ErrTampered, lost[0])
	}

	changes := tally{}
	if r.identityRebuilt {
		changes.add("identities rebuilt", 1)
	}
	giveUp := len(lost) > 0
	begin := func(c sqldb.Conn, t *tenant) (*Tx, error) {
		tx, err := r.log.lock(c, t)
		if err != nil {
			return nil, err
		}
		if err := s.rewriteTree(tx, giveUp, changes); err != nil {
			return nil, err
		}
		return s.beginOnTree(c, giveUp)
	}
	var written *facts
	err = r.changeFrom(ctx, begin, lost, func(tx *Tx, done tally) error {
		maps.Copy(done, changes)
		written = &tx.facts
		return tx.addListing(ctx, recordsLost, record.Purge, s.lostHeaders())
	})
	if err == nil && giveUp {
		r.log.memory.forget(r.tenant, s.known).learn(written)
	}
	return err
}

// beginOnTree begins a transaction on the tree that the survey found. The holder may have changed
// the store since, so it must still continue that tree and, unless that is given up, all that this process has seen.
func (s *survey) beginOnTree(c sqldb.Conn, giveUp bool) (*Tx, error) {
	tx, err := s.log.lock(c, s.tenant)
	if err != nil {
		return nil, err
	}
	trust := tx.trust
	if giveUp {
		trust = tx.trustAfresh
	}
	if err := trust(); err != nil {
		return nil, err
	}
	tx.head = tx.facts.head.clone()
	if s.end == 0 {
		return tx, nil
	}

	if tx.Size < s.end {
		return nil, errChangedInRepair
	}
	surveyed, err := tx.hashes().Frontier(s.end)
	if err != nil {
		return nil, treeError(err)
	}
	continues, err := tx.leadsToHead(surveyed)
	if err != nil {
		return nil, err
	}
	if !continues || surveyed.Root() != s.endRoot {
		return nil, errChangedInRepair
	}
	return tx, nil
}

var errChangedInRepair = fmt.Errorf("%w: the log changed during the repair", ErrTampered)

// losses says what would have to be given up to make the tree sound.
func (s *survey) losses() (lost []string, err error) {
	for _, c := range s.foreign {
		sentence := fmt.Sprintf("a history of %d records, with the root %s, is not the one that the store has", c.Size, c.Root)
		if !slices.Contains(lost, sentence) {
			lost = append(lost, sentence)
		}
	}
	var leftovers uint64
	for _, table := range recordTables {
		n, err := countRows(s.conn, table, s.pos(s.end+1), s.pos(merkle.MaxSize))
		if err != nil {
			return nil, err
		}
		leftovers += n
	}
	if leftovers > 0 && s.base != 0 {
		lost = append(lost, fmt.Sprintf("%d rows after record %d are what is left of records that are gone", leftovers, s.end))
	}
	standing := s.pointedAt.Without(record.Ranges{{First: s.end + 1, Last: merkle.MaxSize}})
	others := s.lostHeaders().Without(standing)
	lost = append(lost, describeRanges(others, "its header is missing or was altered")...)
	lost = append(lost, describeRanges(s.lostHeaders().Without(others), "the header of this hold or policy is missing")...)
	return append(lost, describeRanges(s.unvouched, "the checkpoint that vouched for its hash is missing")...), nil
}

// rewriteTree stores what the survey found. It cuts off what nothing vouches for only if giveUp is set.
func (s *survey) rewriteTree(tx *Tx, giveUp bool, done tally) error {
	if tx.ID != s.ID {
		return errIdentity
	}
	if giveUp && tx.Size != s.Size {
		return errors.New("the log changed during the repair; stop its writers, and run it again")
	}
	if tx.base == 0 {
		return nil
	}
	if giveUp {
		for _, table := range recordTables {
			if _, err := tx.deleteRows(table, s.end+1, merkle.MaxSize); err != nil {
				return err
			}
		}
	}
	for seq, hashes := range s.wrongHashes {
		if err := tx.putHashes(seq, hashes); err != nil {
			return err
		}
	}
	done.add("hashes of the tree rebuilt", uint64(len(s.wrongHashes)))
	return s.rewriteCheckpoints(tx, done)
}

func (s *survey) rewriteCheckpoints(tx *Tx, done tally) error {
	sealed := make([]uint64, len(s.good))
	for i, c := range s.good {
		sealed[i] = c.Size
	}
	unwanted := slices.Clone(s.malformed)
	for _, c := range s.foreign {
		unwanted = append(unwanted, c.Size)
	}
	for _, size := range unwanted {
		if slices.Contains(sealed, size) {
			continue // the other one of that size was only known to this process
		}
		n, err := tx.deleteRows(checkpointsTable, size, size)
		if err != nil {
			return err
		}
		done.add("checkpoints deleted", n)
	}

	for _, size := range s.missingCheckpoints() {
		frontier, err := tx.hashes().Frontier(size)
		if err != nil {
			return treeError(err)
		}
		c := merkle.Checkpoint{Log: tx.ID, Tenant: tx.tenant.name, Size: size, Root: frontier.Root()}
		at, _ := slices.BinarySearch(sealed, size)
		if at > 0 {
			c.Previous = sealed[at-1]
		}
		// The hashes were read again since the survey, so they are held to its tree.
		extended, err := tx.hashes().Extend(frontier, nil, s.end)
		if err != nil || extended.Root() != s.endRoot {
			return cmp.Or(treeError(err), treeError(merkle.ErrProof))
		}
		if err := c.Sign(tx.log.ring.Set().Current()); err != nil {
			return err
		}
		if err := tx.insertCheckpoint(&c); err != nil {
			return err
		}
		sealed = slices.Insert(sealed, at, size)
		done.add("checkpoints signed again", 1)
	}
	return nil
}

// mendIdentity gives a tenant whose row of e11y_logs is missing or damaged the log that its headers name.
func (r *repair) mendIdentity(ctx context.Context) error {
	hasLog := false
	err := r.log.viewAsStored(ctx, r.tenant, func(v *View) error {
		hasLog = v.base != 0 && v.Size > 0
		return nil
	})
	if hasLog || (err != nil && !errors.Is(err, errIdentity)) {
		return err
	}
	logs, findErr := r.log.signedLogs(ctx)
	i := slices.IndexFunc(logs, func(found signedLog) bool { return found.tenant == r.tenant })
	if findErr != nil || i < 0 {
		return cmp.Or(findErr, err)
	}

	t, err := r.log.tenant(r.tenant)
	if err != nil {
		return err
	}
	err = r.log.db.Write(ctx, func(c sqldb.Conn) error {
		if err := c.Exec(`DELETE FROM e11y_logs WHERE tenant = $1 OR log = $2`, t.name, logs[i].number); err != nil {
			return err
		}
		const statement = `INSERT INTO e11y_logs (log, tenant, identity) VALUES ($1, $2, $3)`
		return c.Exec(statement, logs[i].number, t.name, r.log.sealIdentity(t, logs[i].id))
	})
	r.identityRebuilt = err == nil
	return err
}

// A signedLog is a log as the newest of its headers names it.
type signedLog struct {
	number int64
	tenant string
	id     record.LogID
}

// signedLogs finds the logs by their records, whatever e11y_logs says. The newest comes first.
func (l *Log) signedLogs(ctx context.Context) (logs []signedLog, err error) {
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		logs, err = l.signedLogsIn(c, posRange{first: 0, last: math.MaxInt64})
		return err
	})
	return logs, err
}

// orphanedLogs is signedLogs for those that e11y_logs lacks.
func (l *Log) orphanedLogs(ctx context.Context) (logs []signedLog, err error) {
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		gaps, _, err := gapsBetweenLogs(c)
		for i := 0; err == nil && i < len(gaps); i++ {
			var found []signedLog
			found, err = l.signedLogsIn(c, gaps[i])
			logs = append(logs, found...)
		}
		return err
	})
	return logs, err
}

func (l *Log) signedLogsIn(c sqldb.Conn, span posRange) (logs []signedLog, err error) {
	const statement = `SELECT pos, header, signature FROM e11y_records WHERE pos BETWEEN $1 AND $2 ORDER BY pos DESC LIMIT 1`
	first := max(span.first, logSpan)
	last := min(span.last, (maxLogs+1)*logSpan-1)
	for found := true; found && err == nil; {
		found = false
		err = c.Query(statement, []any{first, last}, func(r sqldb.Row) error {
			found = true
			number := r.Int(0) / logSpan
			last = number*logSpan - 1
			h, err := record.ParseHeader(r.Bytes(1))
			if g := l.generation(h.Key); err == nil && g != nil && g.Verify(r.Bytes(1), r.Bytes(2)) {
				logs = append(logs, signedLog{number: number, tenant: h.Tenant, id: h.Log})
			}
			return nil
		})
	}
	return logs, err
}

// TenantsToRepair returns the tenants that have a log or records of one.
func (l *Log) TenantsToRepair(ctx context.Context) ([]string, error) {
	listed, err := l.Tenants(ctx)
	if err != nil {
		return nil, err
	}
	logs, err := l.signedLogs(ctx)
	// Signed names come first: a row whose name was altered is put right by its log's repair.
	var names []string
	seen := map[string]bool{}
	for _, found := range slices.Backward(logs) {
		names = append(names, found.tenant)
	}
	names = slices.DeleteFunc(append(names, listed...), func(name string) bool {
		repeated := seen[name]
		seen[name] = true
		return repeated
	})
	return names, err
}
