package file

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

const (
	fileMode      = 0o600
	directoryMode = 0o700
)

// An output is an open file that is given whole lines only.
type output struct {
	file    *os.File
	info    os.FileInfo // at opening
	size    int64
	written time.Time // of the last write
	fsync   bool
	torn    bool // it ends inside a line
}

func openOutput(path string, fsync bool) (*output, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; for a stream, use the jsonl adapter", path)
	}
	if err := os.MkdirAll(filepath.Dir(path), directoryMode); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, fileMode)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		_ = f.Close() // nothing was written
		return nil, err
	}
	o := &output{file: f, info: info, size: info.Size(), written: info.ModTime(), fsync: fsync}
	if o.size > 0 {
		var last [1]byte
		_, err := f.ReadAt(last[:], o.size-1)
		o.torn = err != nil || last[0] != '\n'
	}
	if fsync {
		syncDirectory(filepath.Dir(path))
	}
	return o, nil
}

// syncDirectory makes new names last, where the system has a way to.
func syncDirectory(path string) {
	if dir, err := os.Open(path); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
}

func (o *output) isAt(path string) bool {
	info, err := os.Stat(path)
	return err == nil && os.SameFile(info, o.info)
}

// measure brings the size up to date.
func (o *output) measure() bool {
	info, err := o.file.Stat()
	if err == nil {
		o.size = info.Size()
	}
	return err == nil
}

// append writes lines, and returns how many of them are now in the file.
func (o *output) append(lines []byte, now time.Time) (int, error) {
	// What a crash left behind is not ours to delete, but must not spoil the next line.
	if o.torn {
		if _, err := o.file.WriteString("\n"); err != nil {
			return 0, err
		}
		o.size, o.torn = o.size+1, false
	}
	n, err := o.file.Write(lines)
	if o.size += int64(n); n > 0 {
		o.written = now
	}
	whole := bytes.LastIndexByte(lines[:n], '\n') + 1
	if o.fsync && whole > 0 {
		if syncErr := o.file.Sync(); syncErr != nil {
			whole, err = 0, syncErr // they will be sent again
		}
	}
	if whole < n && !o.takeBack(int64(n-whole)) {
		o.torn = lines[n-1] != '\n'
	}
	return bytes.Count(lines[:whole], []byte{'\n'}), err
}

// takeBack cuts n bytes off the end, which needs no room on the disk.
func (o *output) takeBack(n int64) bool {
	if !o.measure() || o.size < n {
		return false
	}
	err := o.file.Truncate(o.size - n)
	if err != nil && o.isAt(o.file.Name()) { // Windows lets no appending handle do it
		err = os.Truncate(o.file.Name(), o.size-n)
	}
	if err == nil {
		o.size -= n
	}
	return err == nil
}
