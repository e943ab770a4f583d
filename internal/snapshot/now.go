package snapshot

import "time"

// Now returns the present without reading the clock again, by taking the moment
// of the call for it. Unlike Time, no field of the payload can set it.
func (e *Envelope) Now() time.Time {
	if e.Called.IsZero() {
		return time.Now()
	}
	return e.Called
}
