package file

import (
	"fmt"
	"time"
)

const defaultMaxSize = 100 << 20

// An Option configures [New].
type Option func(*settings) error

type settings struct {
	maxSize  int64
	maxAge   time.Duration
	maxFiles int

	daily, gzip, fsync bool
}

// WithMaxSize rotates the file before it would grow past the given number of
// bytes. The default is 100 MiB, and zero means no limit. A line is never split,
// so one that is longer has a file to itself.
func WithMaxSize(bytes int64) Option {
	return func(s *settings) error {
		if s.maxSize = bytes; bytes < 0 {
			return fmt.Errorf("WithMaxSize: %d is negative", bytes)
		}
		return nil
	}
}

// WithDailyRotation also rotates the file at the first write of each day, in UTC.
func WithDailyRotation() Option {
	return func(s *settings) error {
		s.daily = true
		return nil
	}
}

// WithGzip compresses rotated files, in the background.
func WithGzip() Option {
	return func(s *settings) error {
		s.gzip = true
		return nil
	}
}

// WithMaxAge deletes rotated files whose last write is longer ago than age. The
// current file is never deleted, so a quiet service wants [WithDailyRotation] too.
func WithMaxAge(age time.Duration) Option {
	return func(s *settings) error {
		// The floor catches a number of days given without its unit.
		if s.maxAge = age; age < time.Second {
			return fmt.Errorf("WithMaxAge: %v must be at least a second", age)
		}
		return nil
	}
}

// WithMaxFiles deletes all but the newest n rotated files.
func WithMaxFiles(n int) Option {
	return func(s *settings) error {
		if s.maxFiles = n; n < 1 {
			return fmt.Errorf("WithMaxFiles: %d must be at least 1", n)
		}
		return nil
	}
}

// WithFsync counts events as delivered only once they are on the disk, so that
// they survive a power cut.
func WithFsync() Option {
	return func(s *settings) error {
		s.fsync = true
		return nil
	}
}
