package keyring

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/e11y-go/e11y/internal/textfile"
)

const lockTimeout = 30 * time.Second

// errorIn prefixes err with the file or variable that it is about.
func errorIn(where string, err error) error { return fmt.Errorf("%s: %w", where, err) }

// fileSource makes path absolute, in case the program changes its directory.
func fileSource(path string, keeper Keeper) (Source, error) {
	if path == "" {
		return Source{}, errors.New("the keyring's path is empty")
	}
	if strings.Contains(path, formatName+`"`) {
		return Source{}, errors.New("a keyring's text was given in place of its path; " +
			"keys.LoadEnv reads one from the environment")
	}
	path, err := filepath.Abs(path)
	return Source{Path: path, Keeper: keeper}, err
}

// Load reads the keyring in a file.
func Load(ctx context.Context, path string, keeper Keeper) (*Handle, error) {
	source, err := fileSource(path, keeper)
	if err != nil {
		return nil, err
	}
	text, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; a new log gets its keyring from `e11y keys generate FILE`", err)
	}
	if err != nil {
		return nil, err
	}
	set, err := Decode(ctx, text, keeper)
	if err != nil {
		return nil, errorIn(path, err)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		source = Source{Variable: path, Keeper: keeper} // a pipe cannot be read again
	}
	return New(set, source), nil
}

// LoadEnv reads the keyring in an environment variable, plain or in base64.
func LoadEnv(ctx context.Context, variable string, keeper Keeper) (*Handle, error) {
	text := []byte(strings.TrimSpace(os.Getenv(variable)))
	if len(text) == 0 {
		return nil, fmt.Errorf("the environment variable %s is not set; it should hold a keyring's text", variable)
	}
	if decoded, err := base64.StdEncoding.AppendDecode(nil, text); err == nil {
		text = decoded
	}
	text, err := textfile.ReadAll(bytes.NewReader(text), maxFileSize)
	if err != nil {
		return nil, errorIn("$"+variable, err)
	}
	set, err := Decode(ctx, text, keeper)
	if err != nil {
		return nil, errorIn("$"+variable, err)
	}
	return New(set, Source{Variable: variable, Keeper: keeper}), nil
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	text, err := textfile.ReadAll(f, maxFileSize)
	err = errors.Join(err, f.Close())
	if err != nil {
		return nil, errorIn(path, fmt.Errorf("it cannot be read as a keyring: %w", err))
	}
	return text, nil
}

// updateFile replaces a keyring's file, under its lock, with what change makes of
// the keys in it. They are nil if there is no file yet.
func updateFile(ctx context.Context, to Source, change func(stored *Set) (*Set, error)) (err error) {
	path := to.Path
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // renaming over a link would leave the real file behind
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return err
	}
	wait, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	lock := flock.New(path+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(wait, 10*time.Millisecond); err != nil {
		return errorIn(path, fmt.Errorf("it could not be locked: %w", err))
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	stored, err := readStored(ctx, path, to.Keeper)
	if err != nil {
		return err
	}
	set, err := change(stored)
	if err != nil {
		return errorIn(path, err)
	}
	text, err := set.Encode(ctx, to.Keeper)
	if err != nil {
		return errorIn(path, err)
	}
	return writeAtomically(path, text)
}

// readStored returns the keys in a file that is about to be replaced, or nil if there is no file.
func readStored(ctx context.Context, path string, keeper Keeper) (*Set, error) {
	text, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	stored, err := Decode(ctx, text, keeper)
	if err != nil {
		return nil, fmt.Errorf("%s is left as it is: %w", path, err)
	}
	return stored, nil
}

// writeAtomically puts text at path all at once and durably, with mode 0600.
func writeAtomically(path string, text []byte) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	// Each step runs even if an earlier one failed, so that the file is always closed.
	_, writeErr := f.Write(text)
	ownerErr := keepOwner(f, path)
	syncErr := f.Sync()
	closeErr := f.Close()
	if err := errors.Join(writeErr, ownerErr, syncErr, closeErr); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return syncDir(dir)
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" { // which cannot sync a directory
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	syncErr := d.Sync()
	return errors.Join(syncErr, d.Close())
}
