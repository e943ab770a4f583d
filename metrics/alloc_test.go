//go:build !race

package metrics_test

import (
	"testing"
	"time"
)

func TestMeasuringAllocatesNothing(t *testing.T) {
	r := newRig(t, nil)
	p := request{Route: "/pay", Status: 200, Duration: time.Millisecond, Bytes: new(1.0)}
	if n := testing.AllocsPerRun(1000, func() { _ = served.Track(r.ctx, p) }); n != 0 {
		t.Errorf("%v allocations for each event", n)
	}
	r.expect("web_requests_total", "/pay,2xx=1001")
}
