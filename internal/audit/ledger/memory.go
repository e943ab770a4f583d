package ledger

import (
	"strings"
	"sync"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// maxKnownLogs is how many tenants' histories a process remembers. One that is
// forgotten is trusted afresh, as after a restart.
const maxKnownLogs = 100_000

// A memory is what a process has verified of the logs in one store. The
// database's holder cannot reach it, so the store is held to it. A log and the
// vaults on the same store share one.
type memory struct {
	mu   sync.RWMutex
	logs map[string]*knownLog // by tenant

	bindings bindingCache
	repeats  recentTerms
}

func memoryOf(db sqldb.DB) *memory {
	return db.Shared(func() any { return &memory{logs: map[string]*knownLog{}} }).(*memory)
}

// A knownLog is what is known of one history. It only ever grows.
type knownLog struct {
	mu         sync.Mutex
	facts      facts
	erased     erasureMarks
	boundSince uint64 // see [View.boundSince]; zero until it is known
}

// facts is a knownLog at one moment. What it points to does not change.
type facts struct {
	head     *head     // the newest that was verified or written, or nil
	removals *removals // or nil

	// checkpoint is the newest that the store had or that the user gave, or of size zero.
	checkpoint merkle.Checkpoint
	wasStored  bool // the store had it
}

// hasAnchor reports whether there is anything to hold the store to.
func (f *facts) hasAnchor() bool { return f.head != nil || f.checkpoint.Size > 0 }

// of returns what is known of a tenant's log, which may be nothing.
func (m *memory) of(tenant string) *knownLog {
	m.mu.RLock()
	known := m.logs[tenant]
	m.mu.RUnlock()
	if known != nil {
		return known
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	known = m.logs[tenant]
	if known != nil {
		return known
	}
	if len(m.logs) >= maxKnownLogs {
		m.forgetOne()
	}
	known = new(knownLog)
	m.logs[strings.Clone(tenant)] = known
	return known
}

// tenantsSeen returns the tenants that are known to have a log.
func (m *memory) tenantsSeen() (tenants []string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for tenant, known := range m.logs {
		if f := known.snapshot(); f.hasAnchor() {
			tenants = append(tenants, tenant)
		}
	}
	return tenants
}

// forgetOne makes room. Of a few tenants it prefers one that has no log.
func (m *memory) forgetOne() {
	tries := 32
	for tenant, known := range m.logs {
		tries--
		if f := known.snapshot(); tries == 0 || !f.hasAnchor() {
			delete(m.logs, tenant)
			return
		}
	}
}

// forget drops a history that an operator has given up, and returns its empty successor.
func (m *memory) forget(tenant string, old *knownLog) *knownLog {
	m.mu.Lock()
	if m.logs[tenant] == old {
		delete(m.logs, tenant)
	}
	m.mu.Unlock()
	return m.of(tenant)
}

// snapshot returns the facts. Take it before reading the store, which must then have them all.
func (k *knownLog) snapshot() facts {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.facts
}

// learn keeps whichever of some committed facts go further than those that it has.
func (k *knownLog) learn(f *facts) {
	k.mu.Lock()
	defer k.mu.Unlock()
	known := &k.facts
	if f.head != nil && (known.head == nil || f.head.size() > known.head.size()) {
		known.head = f.head
	}
	if f.removals.goesFurtherThan(known.removals) {
		known.removals = f.removals
	}
	nowStored := f.wasStored && f.checkpoint.Size == known.checkpoint.Size
	if nowStored || f.checkpoint.Size > known.checkpoint.Size {
		known.checkpoint = f.checkpoint
		known.wasStored = f.wasStored
	}
}
