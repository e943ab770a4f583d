package main

import (
	"context"
	"errors"
	"io"
	"os"
	"time"
)

// A follower reads a file that is still being written, and waits at its end. It
// goes on in the new file after a rotation, and from the start after a truncation.
type follower struct {
	ctx   context.Context
	file  *os.File
	once  bool         // end at the end instead
	atEnd func() error // called before each wait
}

func (f *follower) Read(p []byte) (int, error) {
	for {
		// Asked first, so that nothing written before the rotation is left unread.
		replacement := f.replacement()
		n, err := f.file.Read(p)
		if n > 0 || f.once || !errors.Is(err, io.EOF) {
			return n, err
		}
		if replacement {
			if file, err := os.Open(f.file.Name()); err == nil {
				f.close()
				f.file = file
				return copy(p, "\n"), nil // in case the old one ended inside a line
			}
		}
		if f.rewindIfCut() {
			return copy(p, "\n"), nil
		}
		if err := f.atEnd(); err != nil {
			return 0, err
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-f.ctx.Done():
			return 0, f.ctx.Err()
		}
	}
}

// replacement reports whether the file's name has passed to another file.
func (f *follower) replacement() bool {
	open, err := f.file.Stat()
	if err != nil {
		return false
	}
	named, err := os.Stat(f.file.Name())
	return err == nil && !os.SameFile(open, named)
}

func (f *follower) rewindIfCut() bool {
	info, statErr := f.file.Stat()
	offset, seekErr := f.file.Seek(0, io.SeekCurrent)
	if statErr != nil || seekErr != nil || info.Size() >= offset {
		return false
	}
	_, err := f.file.Seek(0, io.SeekStart)
	return err == nil
}

func (f *follower) close() { _ = f.file.Close() } // it was only read
