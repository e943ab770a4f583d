package deadletter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"

	"github.com/e11y-go/e11y/internal/snapshot"
	"github.com/e11y-go/e11y/internal/textfile"
)

// ErrDamaged marks a line that is no letter, as a crash in mid-write leaves one.
// The letters around it are still read.
var ErrDamaged = errors.New("damaged")

// An entry is one line of a segment.
type entry struct {
	Letter
	line   string
	damage error
}

// read returns a segment's lines, and none if it has gone.
func (s *Store) read(name string) ([]entry, error) {
	file, err := os.Open(s.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // it was only read
	var entries []entry
	for line, err := range textfile.Lines(file, snapshot.MaxLine) {
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name(), err)
		}
		e := entry{line: string(line.Text)}
		if e.Letter, err = parseLetter(line.Text); errors.Is(err, ErrNewerFormat) {
			return nil, fmt.Errorf("%s, line %d: %w", file.Name(), line.Number, err)
		} else if err != nil {
			e.damage = fmt.Errorf("%s, line %d is %w: %w", file.Name(), line.Number, ErrDamaged, err)
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// Letters yields every letter, oldest first, and changes nothing. It goes on
// after an [ErrDamaged]; any other error is the last item.
func (s *Store) Letters() iter.Seq2[Letter, error] {
	return func(yield func(Letter, error) bool) {
		segments, err := s.segments()
		for _, seg := range segments {
			var entries []entry
			if entries, err = s.read(seg.name); err != nil {
				break
			}
			for _, e := range entries {
				if !yield(e.Letter, e.damage) {
					return
				}
			}
		}
		if err != nil {
			yield(Letter{}, err)
		}
	}
}

// Remove deletes the letters that match, and says how many. With damaged, it also
// deletes the lines that are no letters, of which nobody can say whose they are.
func (s *Store) Remove(ctx context.Context, damaged bool, match func(*Letter) bool) (removed int, err error) {
	segments, err := s.segments()
	if err != nil {
		return 0, err
	}
	for _, seg := range segments {
		count := 0
		err := s.rewrite(ctx, seg.name, func(e entry) bool {
			if e.damage != nil {
				return damaged
			}
			matches := match(&e.Letter)
			if matches {
				count++
			}
			return matches
		})
		if err != nil {
			return removed, err
		}
		removed += count
	}
	return removed, nil
}

// Drain offers the letters to send, a segment at a time, and then deletes those
// whose place in done send has set. After a crash they are offered again. It
// waits for any other Drain of the directory, and passes damaged lines to report
// as it deletes them.
func (s *Store) Drain(ctx context.Context, send func(letters []Letter, done []bool), report func(error)) error {
	return s.holding(ctx, ".replay.lock", func() error {
		segments, err := s.segments()
		if err != nil {
			return err
		}
		for _, seg := range segments {
			if err := errors.Join(s.drainSegment(ctx, seg.name, send, report), ctx.Err()); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *Store) drainSegment(ctx context.Context, name string, send func([]Letter, []bool), report func(error)) error {
	var entries []entry
	// Without the lock, a line that is being written would look damaged.
	if err := s.locked(ctx, func() (err error) { entries, err = s.read(name); return err }); err != nil {
		return err
	}
	finished := map[string]int{}
	entries = slices.DeleteFunc(entries, func(e entry) bool {
		if e.damage != nil {
			report(e.damage)
			finished[e.line]++
		}
		return e.damage != nil
	})
	letters, done := make([]Letter, len(entries)), make([]bool, len(entries))
	for i, e := range entries {
		letters[i] = e.Letter
	}
	send(letters, done)
	for i, e := range entries {
		if done[i] {
			finished[e.line]++
		}
	}
	if len(finished) == 0 {
		return nil
	}
	// What was sent is struck off even if the caller has stopped waiting.
	return s.rewrite(context.WithoutCancel(ctx), name, func(e entry) bool {
		finished[e.line]--
		return finished[e.line] >= 0
	})
}

// rewrite replaces a segment with one that lacks some lines.
func (s *Store) rewrite(ctx context.Context, name string, remove func(entry) bool) error {
	return s.locked(ctx, func() error {
		entries, err := s.read(name)
		count := len(entries)
		if entries = slices.DeleteFunc(entries, remove); err != nil || len(entries) == count {
			return err
		}
		defer s.syncDir()
		if len(entries) == 0 {
			return os.Remove(s.path(name))
		}
		var content []byte
		for _, e := range entries {
			content = append(append(content, e.line...), '\n')
		}
		draft := s.path(".rewrite")
		if err = os.WriteFile(draft, content, 0o600); err == nil {
			err = syncFile(draft)
		}
		if err != nil {
			return errors.Join(err, os.Remove(draft))
		}
		return os.Rename(draft, s.path(name))
	})
}
