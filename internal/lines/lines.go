// Package lines writes batches to an io.Writer, one event to a line.
package lines

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/event"
)

// A Writer is safe for concurrent use.
type Writer struct {
	name   string // of the adapter, for errors
	out    io.Writer
	locked bool
	torn   atomic.Bool // the last write ended inside a line

	mu sync.Mutex
}

// NewWriter returns a writer to out, which it locks unless that is concurrent.
func NewWriter(name string, out io.Writer, concurrent bool) *Writer {
	return &Writer{name: name, out: out, locked: !concurrent && out != io.Discard}
}

// A buffer has a cache line of its own, or two cores would take turns at it.
type buffer struct {
	text []byte
	_    [104]byte
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// Write writes batch in one call. encode adds one event, with no newline in it.
func (w *Writer) Write(batch []*event.Event, encode func(*event.Event, []byte) []byte) error {
	const largestKept = 2 << 20
	if w.out == nil {
		return adapters.Permanent(fmt.Errorf("%s: the writer is nil", w.name))
	}
	if len(batch) == 0 {
		return nil
	}
	pooled := buffers.Get().(*buffer)
	text := pooled.text[:0]
	text = append(text, '\n') // written only after a torn line
	for _, e := range batch {
		text = append(encode(e, text), '\n')
	}
	err := w.write(text, len(batch))
	if cap(text) <= largestKept {
		pooled.text = text
		buffers.Put(pooled)
	}
	return err
}

func (w *Writer) write(text []byte, count int) error {
	if w.locked {
		w.mu.Lock()
		defer w.mu.Unlock()
	}
	start := 1
	if w.torn.Load() && w.torn.Swap(false) {
		start = 0
	}
	n, err := w.out.Write(text[start:])
	end := start + min(max(n, 0), len(text)-start)
	switch {
	case err == nil && end == len(text):
		return nil
	case err == nil:
		err = io.ErrShortWrite
	}
	err = fmt.Errorf("%s: %w", w.name, err)
	if end == 0 || text[end-1] != '\n' {
		w.torn.Store(true)
	}
	whole := bytes.Count(text[1:max(end, 1)], []byte("\n"))
	// A writer that took everything and still failed cannot be said to have stored it.
	if whole == 0 || whole == count {
		return err
	}
	failures := adapters.Failures{}
	for i := whole; i < count; i++ {
		failures[i] = err
	}
	return failures
}

// Flush flushes the underlying writer, if it has a buffer.
func (w *Writer) Flush() error {
	buffered, ok := w.out.(interface{ Flush() error })
	if !ok {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := buffered.Flush(); err != nil {
		return fmt.Errorf("%s: %w", w.name, err)
	}
	return nil
}
