package archiver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// A Dir is a [Store] in the directory that it names. Locked objects are read-only files.
type Dir string

// Location returns the directory.
func (d Dir) Location() string { return string(d) }

// Settings returns nothing.
func (Dir) Settings() string { return "" }

func (d Dir) path(name string) string { return filepath.Join(string(d), filepath.FromSlash(name)) }

// List returns the files under a folder.
func (d Dir) List(ctx context.Context, folder string) (objects []Object, err error) {
	if folder == "" {
		folder = "."
	}
	err = fs.WalkDir(os.DirFS(string(d)), folder, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case name == folder && errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil:
			return fmt.Errorf("listing %s: %w", d, err)
		case !entry.IsDir():
			objects = append(objects, Object{Name: name})
		}
		return ctx.Err()
	})
	return objects, err
}

// Versions yields the file's content, if there is such a file.
func (d Dir) Versions(_ context.Context, name string) Versions {
	return func(yield func([]byte, error) bool) {
		info, err := os.Stat(d.path(name))
		if errors.Is(err, fs.ErrNotExist) {
			return
		}
		switch {
		case err != nil:
			yield(nil, err)
		case info.Size() > MaxObjectBytes || !info.Mode().IsRegular():
			yield(nil, fmt.Errorf("%s is no file of at most 2 GiB", d.path(name)))
		default:
			yield(os.ReadFile(d.path(name)))
		}
	}
}

// Probe makes the directory, and checks that a file can be written to it and to the folder.
func (d Dir) Probe(ctx context.Context, folder string) error {
	return d.withLock(ctx, func() error {
		name := ".probe"
		if _, err := os.Lstat(d.path(folder)); err == nil {
			name = folder + "/" + name
		}
		if err := d.write(name, []byte("e11y\n"), false); err != nil {
			return err
		}
		return os.Remove(d.path(name))
	})
}

// Create writes a file, whole or not at all.
func (d Dir) Create(ctx context.Context, name string, content []byte, locked bool) error {
	return d.withLock(ctx, func() error {
		if _, err := os.Lstat(d.path(name)); !errors.Is(err, fs.ErrNotExist) {
			return err // nil if the file is there
		}
		return d.write(name, content, locked)
	})
}

// Rewrite replaces a file, whole or not at all.
func (d Dir) Rewrite(ctx context.Context, name string, change func(Versions) ([]byte, error)) error {
	return d.withLock(ctx, func() error {
		for old, err := range d.Versions(ctx, name) {
			if err != nil {
				return err
			}
			content, err := change(func(yield func([]byte, error) bool) { yield(old, nil) })
			if err != nil {
				return err
			}
			if bytes.Equal(content, old) {
				return nil
			}
			return d.write(name, content, false)
		}
		return nil
	})
}

// tempName is the one temporary file of all writes. So the keys in one that a
// crash left behind are removed by the next write.
const tempName = ".draft"

// withLock runs work under a lock that other processes respect, with no temporary file present.
func (d Dir) withLock(ctx context.Context, work func() error) (err error) {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	lock := flock.New(d.path(".lock"), flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return fmt.Errorf("locking %s: %w", lock.Path(), err)
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	if err := os.Remove(d.path(tempName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return work()
}

// write writes the temporary file and renames it. The caller holds the lock.
func (d Dir) write(name string, content []byte, locked bool) error {
	mode := fs.FileMode(0o600)
	if locked {
		mode = 0o400
	}
	target := d.path(name)
	if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
		return err
	}
	temp, err := os.OpenFile(d.path(tempName), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err := writeAndClose(temp, content); err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	if err := os.Rename(temp.Name(), target); err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	d.syncParents(name)
	return nil
}

func writeAndClose(file *os.File, content []byte) error {
	_, writeErr := file.Write(content)
	syncErr := file.Sync()
	closeErr := file.Close()
	return errors.Join(writeErr, syncErr, closeErr)
}

// syncParents syncs each folder from that of a file up to d itself. It ignores
// errors, since not every system can sync a directory.
func (d Dir) syncParents(name string) {
	folder := filepath.FromSlash(name)
	for folder != "." {
		folder = filepath.Dir(folder)
		if dir, err := os.Open(d.path(folder)); err == nil {
			_ = dir.Sync()
			_ = dir.Close()
		}
	}
}
