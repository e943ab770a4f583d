package main

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/keys"
)

// writeDirOrZip has write fill the directory out or, if out is named as a zip file, one that it zips to there.
func writeDirOrZip(cmd *cobra.Command, out string, write func(dir string) error) error {
	if !strings.EqualFold(filepath.Ext(out), ".zip") {
		return write(out)
	}
	parent := filepath.Dir(out)
	if err := os.MkdirAll(parent, 0o700); err != nil {
		return err
	}
	return writeNewFile(cmd, out, func(w io.Writer) (err error) {
		// Beside the file, since the user chose that place for personal data.
		dir, err := os.MkdirTemp(parent, filepath.Base(out)+".unfinished-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		if err := write(dir); err != nil {
			return err
		}
		archive := zip.NewWriter(w)
		if err := archive.AddFS(os.DirFS(dir)); err != nil {
			return err
		}
		return archive.Close()
	})
}

// verifyBundle verifies the export at name, which is a directory or a zip file.
func verifyBundle(ctx context.Context, name string, public *keys.Public) (*export.Report, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return export.Verify(ctx, os.DirFS(name), public)
	}
	archive, err := zip.OpenReader(name)
	if err != nil {
		return nil, fmt.Errorf("%s is neither the directory of an export nor its zip file: %w", name, err)
	}
	defer archive.Close() //nolint:errcheck // it was only read
	if err := checkZipEntries(archive.File); err != nil {
		return nil, err
	}

	// People zip the directory rather than what is in it, and macOS then adds one of its own.
	var bundle fs.FS = archive
	top, _ := fs.ReadDir(archive, ".") // Verify meets the same error
	top = slices.DeleteFunc(top, func(e fs.DirEntry) bool { return e.Name() == macOSDir })
	if len(top) == 1 && top[0].IsDir() {
		bundle, err = fs.Sub(archive, top[0].Name())
		if err != nil {
			return nil, err
		}
	}
	return export.Verify(ctx, bundle, public)
}

// macOSDir is where macOS puts the attributes of what it zips, each in a file whose name starts with "._".
const macOSDir = "__MACOSX"

// checkZipEntries refuses an entry that unzipping would show, and that [export.Verify] would not see as such.
func checkZipEntries(files []*zip.File) error {
	for _, file := range files {
		name := strings.TrimPrefix(strings.ReplaceAll(file.Name, `\`, "/"), "./")
		if strings.HasSuffix(name, "/") || name == "" {
			continue // a directory, whose files have entries of their own
		}
		top, _, _ := strings.Cut(name, "/")
		hidesInMacOSDir := top == macOSDir && !strings.HasPrefix(path.Base(name), "._")
		if !fs.ValidPath(name) || !file.Mode().IsRegular() || hidesInMacOSDir {
			return fmt.Errorf("%w: the zip file has %s, which is not part of a bundle", audit.ErrTampered, file.Name)
		}
	}
	return nil
}
