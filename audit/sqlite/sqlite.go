// Package sqlite keeps an audit log in one SQLite file, with no server and no cgo.
//
//	store, err := sqlite.Open("audit.db")
//	log, err := audit.Open(ctx, store, ring)
//
// Several processes on one machine may write and read the file at once. It must
// be on a local disk: SQLite's write-ahead log does not work over a network file
// system. While it is open, the files beside it that end in -wal and -shm are
// part of it.
package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A Store is an open file, for audit.Open and audit.NewVault.
type Store struct{ handle }

// handle is an alias, so that the field that Store embeds is not exported.
type handle = sqldb.Handle

// Close closes a store that no log has taken over; closing a log closes its
// store. A second call does nothing more.
func (s *Store) Close() error {
	if s == nil {
		return nil
	}
	if err := sqldb.Close(s.handle); err != nil {
		return fmt.Errorf("sqlite: %w", err)
	}
	return nil
}

// An Option configures how [Open] opens a store.
type Option func(*config)

// config is what the options of [Open] set.
type config struct {
	readOnly  bool
	mustExist bool
}

// WithReadOnly opens a store that exists, and never changes it.
func WithReadOnly() Option {
	return func(c *config) {
		c.readOnly = true
		c.mustExist = true
	}
}

// WithMustExist refuses to create a store, for a program to which a wrong path
// should be an error. That error matches [fs.ErrNotExist].
func WithMustExist() Option { return func(c *config) { c.mustExist = true } }

const openTimeout = 30 * time.Second

// Open opens the store at path, and creates it with mode 0600 if there is none.
// Any other file, another program's database included, is refused and left as it is.
func Open(path string, opts ...Option) (*Store, error) {
	var c config
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("sqlite: an option is nil")
		}
		opt(&c)
	}
	if path == "" || path == ":memory:" {
		return nil, errors.New("sqlite: a store needs the path of a file")
	}
	db, err := open(path, c)
	if err != nil {
		return nil, fmt.Errorf("sqlite: %s: %w", path, err)
	}
	return &Store{handle: sqldb.NewHandle(db)}, nil
}

func open(path string, c config) (*database, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := ensureFile(path, c.mustExist); err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(context.Background(), openTimeout)
	defer cancel()
	for _, parameters := range openModes(path, c.readOnly) {
		var db *database
		db, err = newDatabase(path, parameters, c.readOnly)
		if err != nil {
			return nil, err
		}
		err = schema.Migrate(ctx, db, c.mustExist)
		if err == nil {
			return db, nil
		}
		err = errors.Join(err, db.Close())
		tryNextMode := hasCode(err, codeCannotOpen) || hasCode(err, codeReadOnly)
		if !tryNextMode {
			break
		}
	}
	if hasCode(err, codeNotADatabase) {
		return nil, errNotAStore
	}
	return nil, err
}

// ensureFile checks the file at path, or creates it. It never opens a file that
// exists: closing it would drop the locks that another Store of this process holds on it.
func ensureFile(path string, mustExist bool) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && !info.Mode().IsRegular():
		return errors.New("it is not a file; name one, such as audit.db")
	case err == nil && info.Size() == 1: // which SQLite would take for empty
		return errNotAStore
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case mustExist:
		return fmt.Errorf("%w: %w", sqldb.ErrNoStore, fs.ErrNotExist)
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil // another process has just created it
	}
	if err != nil {
		return err
	}
	return f.Close()
}

// openModes returns the ways to try to open a file, as parameters of its URI.
func openModes(path string, readOnly bool) []string {
	if !readOnly {
		return []string{"mode=rw"}
	}
	if _, err := os.Stat(path + "-wal"); err == nil {
		return []string{"mode=ro"}
	}
	// With mode=ro, the -wal and -shm files that reading creates would stay behind.
	// On a read-only disk they cannot be created, and nobody else can be writing.
	return []string{"mode=rw", "mode=ro&immutable=1"}
}

func fileURI(path, parameters string) string {
	path = filepath.ToSlash(path)
	if !strings.HasPrefix(path, "/") {
		path = "/" + path // a drive letter
	}
	uri := url.URL{Scheme: "file", Path: path, RawQuery: parameters}
	return uri.String()
}

// SQLite's primary result codes.
const (
	codeBusy         = 5
	codeReadOnly     = 8
	codeFull         = 13
	codeCannotOpen   = 14
	codeNotADatabase = 26
)

// isDuplicateKey reports whether err is SQLite's for a row whose primary key is taken.
func isDuplicateKey(err error) bool {
	const extendedCodePrimaryKey = 1555
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && e.Code() == extendedCodePrimaryKey
}

// hasCode reports whether err is one of SQLite's with that primary result code.
func hasCode(err error, code int) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && e.Code()&0xff == code
}
