package e11y

import (
	"errors"

	"github.com/e11y-go/e11y/internal/delivery"
)

var (
	// ErrClosed is returned by a call that comes after [Client.Close].
	ErrClosed = delivery.ErrClosed

	// ErrNotAudited is returned by Audit when no audit log was asked to store the
	// event: the client has none, or middleware did not pass the event on.
	ErrNotAudited = errors.New("not audited")

	// ErrUndelivered matches each error that tells of events which were dropped,
	// are in dead letters, or are still waiting.
	ErrUndelivered = delivery.ErrUndelivered
)

// A DeliveryError tells of events that an adapter did not get. The error handler
// receives it, and so does a Track that waited for an event which was dropped.
type DeliveryError struct {
	Adapter      string
	Reason       string // one of those listed at [AdapterStats]
	Dropped      int
	DeadLettered int
	Err          error // the cause, such as the adapter's last error; may be nil
}

func (e *DeliveryError) Error() string { return delivery.Loss(*e).Describe() }

// Unwrap returns the cause.
func (e *DeliveryError) Unwrap() error { return e.Err }

// Is reports whether target is [ErrUndelivered].
func (e *DeliveryError) Is(target error) bool { return target == ErrUndelivered }

func deliveryError(err error) error {
	if loss, ok := errors.AsType[delivery.Loss](err); ok {
		return new(DeliveryError(loss))
	}
	return err
}
