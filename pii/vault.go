package pii

import (
	"context"
	"time"
)

// A Vault keeps the values behind tokens and pseudonyms. Processes that share
// one give equal values equal tokens and pseudonyms. Its methods are called
// concurrently.
//
// An entry that has expired counts as absent, and the vault destroys it. A
// durable vault keeps values and subjects unreadable at rest.
type Vault interface {
	// Put stores entry unless its tenant already has one under that key, and
	// returns the stored value: the first writer wins. A later writer's
	// subject is remembered too, so erasing either subject destroys the entry. An
	// audit log's vault keeps it for as long as a record that stays refers to it.
	Put(ctx context.Context, entry VaultEntry) (value []byte, err error)

	// Get returns the value that tenant has under key, if there is one.
	Get(ctx context.Context, tenant, key string) (value []byte, found bool, err error)
}

// A VaultEntry is one secret in a [Vault].
type VaultEntry struct {
	Tenant  string    // empty for the default tenant
	Key     string    // at most 100 ASCII characters, and no personal data
	Value   []byte    // the secret
	Subject string    // whose data this is, for erasure, with an email or a UUID in lower case; empty if nobody's
	Expires time.Time // zero for never
}
