package ledger

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/errreport"
)

// The errors that package audit exports.
var (
	ErrTampered       = errors.New("the log was tampered with")
	ErrMissingKey     = errors.New("a key is missing from the keyring")
	ErrConflict       = errors.New("the idempotency key was used before, for other content")
	ErrOutcomeUnknown = sqldb.ErrOutcomeUnknown
	ErrNotFound       = errors.New("there is no such record")
	ErrRemoved        = errors.New("the record was erased, purged or archived")
	ErrFrozen         = errors.New("the log is frozen since it failed verification")
	ErrClosed         = errors.New("the log is closed")
)

// ClassifyError says what is wrong with a stored thing, as one of the exported errors.
func ClassifyError(what string, cause error) error {
	switch {
	case errors.Is(cause, record.ErrNewer):
		return fmt.Errorf("%s: %w", what, cause)
	case isMissingKey(cause):
		return fmt.Errorf("%w: %s: %w", ErrMissingKey, what, cause)
	}
	return fmt.Errorf("%w: %s: %w", ErrTampered, what, cause)
}

// isDamage reports whether err is about what the store holds, and not a failure to read it.
func isDamage(err error) bool { return errors.Is(err, ErrTampered) || errors.Is(err, ErrMissingKey) }

func isMissingKey(err error) bool {
	_, ok := errors.AsType[record.MissingKeyError](err)
	return ok
}

// recordError is [ClassifyError] for a record.
func recordError(seq uint64, cause error) error {
	return ClassifyError(fmt.Sprintf("record %d", seq), cause)
}

// Report passes on an error that no caller is waiting for.
func (l *Log) Report(err error) {
	if err == nil {
		return
	}
	err = errreport.Prefix("audit", err)
	handle := l.errorHandler()
	// If the handler panics, there is nobody left to tell.
	_ = catchPanic(func() error {
		handle(err)
		return nil
	})
}

// errorHandler returns the log's own handler, or else its listener's, or else one that prints.
func (l *Log) errorHandler() func(error) {
	if l.config.OnError != nil {
		return l.config.OnError
	}
	if listener := l.activeListener(); listener != nil && listener.OnError != nil {
		return listener.OnError
	}
	return printError
}

// catchPanic runs a user's function, and turns its panic into an error.
func catchPanic(call func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("it panicked with a %T", p)
		}
	}()
	return call()
}

// printError does not go through slog's default logger, which may lead back here.
func printError(err error) {
	logger := slog.New(slog.NewTextHandler(os.Stderr, nil))
	logger.Error(err.Error())
}
