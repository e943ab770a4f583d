package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/keyring"
)

const (
	maxTenant        = 256  // bytes
	maxCachedTenants = 4096 // any more are read from the store again
)

// A tenant is what it takes to work on one log. Losing it loses nothing; what must not be forgotten is a [knownLog].
type tenant struct {
	name   string
	lock   int64 // the number that its writers lock
	hasher *record.Hasher

	lastAlarm atomic.Pointer[string] // the text of the last damage that was reported
	refreshed atomic.Int64           // when Stage last read the log's head, in Unix nanoseconds

	written  atomic.Uint64 // the log's size after this process's last commit
	keptSize atomic.Uint64 // the size of the last checkpoint that the user has kept

	// The open segment, as far as this process knows.
	sealed        atomic.Int64 // the size of the last checkpoint
	unsealedBytes atomic.Int64 // of the bodies after it
}

// A tenantCache holds the tenants in use, and starts afresh when it is full.
type tenantCache struct {
	mu     sync.RWMutex
	byName map[string]*tenant
}

// CheckTenant says why name cannot be a tenant's, or returns nil.
func CheckTenant(name string) error {
	if len(name) > maxTenant || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("a tenant's name must be at most %d bytes of UTF-8, with no control character", maxTenant)
	}
	return nil
}

func (ts *tenantCache) get(ring *keyring.Handle, name string) (*tenant, error) {
	ts.mu.RLock()
	t := ts.byName[name]
	ts.mu.RUnlock()
	if t != nil {
		return t, nil
	}
	if err := CheckTenant(name); err != nil {
		return nil, err
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t = ts.byName[name]
	if t != nil {
		return t, nil
	}
	if ts.byName == nil || len(ts.byName) >= maxCachedTenants {
		ts.byName = make(map[string]*tenant)
	}
	t = &tenant{name: strings.Clone(name), lock: lockNumber("log " + name), hasher: record.NewHasher(ring.Set(), name)}
	ts.byName[t.name] = t
	return t, nil
}

// withUnkeptRecords returns the tenants that this process wrote to after the last
// checkpoint that the user has kept.
func (ts *tenantCache) withUnkeptRecords() (names []string) {
	ts.mu.RLock()
	defer ts.mu.RUnlock()
	for name, t := range ts.byName {
		if t.written.Load() > t.keptSize.Load() {
			names = append(names, name)
		}
	}
	return names
}

// lockNumber returns the number of a named lock, for [sqldb.Conn.Lock].
func lockNumber(name string) int64 {
	sum := sha256.Sum256([]byte("e11y " + name))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

func (l *Log) tenant(name string) (*tenant, error) { return l.tenants.get(l.ring, name) }

// Tenants returns the tenants that have a log, in order.
func (l *Log) Tenants(ctx context.Context) (names []string, err error) {
	if err := l.beginCall(); err != nil {
		return nil, err
	}
	defer l.calls.Done()
	return l.tenantsWhere(ctx, "1 = 1")
}

// tenantsWhere returns, in order, the tenants whose row l of e11y_logs meets a SQL condition.
func (l *Log) tenantsWhere(ctx context.Context, condition string) (names []string, err error) {
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		return c.Query("SELECT tenant FROM e11y_logs l WHERE "+condition+" ORDER BY tenant", nil, func(r sqldb.Row) error {
			names = append(names, string(r.Bytes(0)))
			return nil
		})
	})
	return names, err
}

func describeTenant(name string) string {
	if name == "" {
		return "the default tenant"
	}
	return fmt.Sprintf("tenant %q", name)
}

// OldestTenants returns the first n tenants that got a log.
func (l *Log) OldestTenants(ctx context.Context, n int64) (names []string, err error) {
	if err := l.beginCall(); err != nil {
		return nil, err
	}
	defer l.calls.Done()
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		return c.Query(`SELECT tenant FROM e11y_logs ORDER BY log LIMIT $1`, []any{n}, func(r sqldb.Row) error {
			names = append(names, string(r.Bytes(0)))
			return nil
		})
	})
	return names, err
}
