// Package archiver writes, reads and verifies archives, for audit/archive and
// audit/retention. docs/archives.md specifies the format.
//
// A segment is three objects, written in this order: its record keys, its
// records, and a manifest. Before the manifest is written, the keys that the
// segment's removal records list are destroyed. So a manifest says that the
// archive has caught up with the log to that point, and a process that was
// killed leaves nothing to remember: the next one starts after the last manifest.
package archiver

import (
	"context"
	"iter"
)

// MaxObjectBytes is the size of the largest object, before and after compression.
const MaxObjectBytes = 1<<31 - 1

// A Store holds objects, whose names have slashes. It is safe for concurrent use.
type Store interface {
	// Location says where the store is, without any credential.
	Location() string
	// Settings is what else it takes to open the store, as a URL's query.
	Settings() string
	// List returns the objects under a folder, or all for "". One that a delete
	// marker hides is listed too.
	List(ctx context.Context, folder string) ([]Object, error)
	// Versions yields each version of an object, the newest first.
	Versions(ctx context.Context, name string) Versions
	// Probe checks that objects can be written under a folder. It leaves no object of an archive.
	Probe(ctx context.Context, folder string) error
	// Create stores an object durably, and does nothing if there is one.
	Create(ctx context.Context, name string, content []byte, locked bool) error
	// Rewrite replaces an unlocked object with what change makes of it, unless
	// another writer came between, and destroys its other versions. It does
	// nothing if there is none. Change may be called several times.
	Rewrite(ctx context.Context, name string, change func(Versions) ([]byte, error)) error
}

// A Hidden is a [Store] that only this module can reach.
type Hidden interface {
	Location() string
	unhide() Store
}

// hiddenStore is the only Hidden.
type hiddenStore struct{ store Store }

func (s hiddenStore) Location() string { return s.store.Location() }
func (s hiddenStore) unhide() Store    { return s.store }

// Hide hides the methods of a store.
func Hide(store Store) Hidden { return hiddenStore{store: store} }

// Unhide undoes [Hide].
func Unhide(s Hidden) Store { return s.unhide() }

// Versions is the contents that an object has had. An error is the last item.
type Versions = iter.Seq2[[]byte, error]

// An Object is an item of a listing.
type Object struct {
	Name     string
	Shadowed bool // it has several versions, or a delete marker
}
