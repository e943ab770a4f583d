package pii

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/event/person"
)

// maxVaultBytes bounds a MemoryVault. Each entry and each subject is charged
// entryCost besides its text.
const (
	// maxVaultBytes bounds a MemoryVault.
	maxVaultBytes = 256 << 20
	// entryCost is counted for each entry and each subject, besides its text.
	entryCost = 200
)

// A MemoryVault is a [Vault] for one process, lost when that ends. Past 256 MiB
// it refuses new entries, and their fields are masked. It has no goroutine:
// what has expired is destroyed when the vault is next used.
type MemoryVault struct {
	mu         sync.Mutex
	entries    map[vaultKey]*memoryEntry
	size       int       // in bytes, as counted against maxVaultBytes
	nextExpiry time.Time // zero if nothing expires
}

// A vaultKey identifies an entry among those of all tenants.
type vaultKey struct{ tenant, key string }

// A memoryEntry is a stored value, with the subjects whose erasure destroys it.
type memoryEntry struct {
	value    []byte
	subjects map[string]bool
	expires  time.Time
	size     int
}

var errNilVault = errreport.Prefix("pii", errors.New("the memory vault is nil; get one from NewMemoryVault"))

// NewMemoryVault returns an empty vault.
func NewMemoryVault() *MemoryVault { return new(MemoryVault) }

// Put implements [Vault].
func (v *MemoryVault) Put(_ context.Context, entry VaultEntry) ([]byte, error) {
	if v == nil {
		return nil, errNilVault
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.expire()

	key := vaultKey{tenant: entry.Tenant, key: entry.Key}
	entry.Subject = person.Canonical(entry.Subject)
	size := 0 // what this call adds
	stored := v.entries[key]
	if stored == nil {
		stored = &memoryEntry{value: bytes.Clone(entry.Value), subjects: map[string]bool{}, expires: entry.Expires}
		size += entryCost + len(entry.Tenant) + len(entry.Key) + len(entry.Value)
	}
	if entry.Subject != "" && !stored.subjects[entry.Subject] {
		size += entryCost + len(entry.Subject)
	}
	if v.size+size > maxVaultBytes {
		return nil, errreport.Prefix("pii", errors.New("the memory vault is full; use a durable one"))
	}

	if v.entries == nil {
		v.entries = map[vaultKey]*memoryEntry{}
	}
	if entry.Subject != "" {
		stored.subjects[entry.Subject] = true
	}
	v.entries[key] = stored
	v.size += size
	stored.size += size
	v.noteExpiry(stored.expires)
	return bytes.Clone(stored.value), nil
}

// Get implements [Vault].
func (v *MemoryVault) Get(_ context.Context, tenant, key string) (value []byte, found bool, err error) {
	if v == nil {
		return nil, false, errNilVault
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.expire()
	if stored := v.entries[vaultKey{tenant: tenant, key: key}]; stored != nil {
		return bytes.Clone(stored.value), true, nil
	}
	return nil, false, nil
}

// Erase destroys a subject's entries, so that their tokens and pseudonyms can no longer be revealed.
// An email address or a UUID may be in any case.
func (v *MemoryVault) Erase(tenant, subject string) {
	if v == nil {
		return
	}
	subject = person.Canonical(subject)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.destroy(func(key vaultKey, e *memoryEntry) bool { return key.tenant == tenant && e.subjects[subject] })
}

// noteExpiry moves nextExpiry back to expires, if that is sooner.
func (v *MemoryVault) noteExpiry(expires time.Time) {
	if expires.IsZero() {
		return
	}
	if v.nextExpiry.IsZero() || expires.Before(v.nextExpiry) {
		v.nextExpiry = expires
	}
}

// expire destroys the entries whose time is up.
func (v *MemoryVault) expire() {
	now := time.Now()
	if v.nextExpiry.IsZero() || now.Before(v.nextExpiry) {
		return
	}
	v.nextExpiry = time.Time{}
	v.destroy(func(_ vaultKey, e *memoryEntry) bool {
		if now.Before(e.expires) {
			v.noteExpiry(e.expires)
			return false
		}
		return !e.expires.IsZero()
	})
}

// destroy removes the entries that match, and overwrites their values.
func (v *MemoryVault) destroy(matches func(vaultKey, *memoryEntry) bool) {
	maps.DeleteFunc(v.entries, func(key vaultKey, e *memoryEntry) bool {
		if !matches(key, e) {
			return false
		}
		clear(e.value)
		v.size -= e.size
		return true
	})
}
