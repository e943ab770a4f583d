package ledgertest

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
)

// Callers runs b.N calls of do on that many goroutines.
func Callers(b *testing.B, callers int, do func(n int) error) {
	var next atomic.Int64
	var wg sync.WaitGroup
	b.ResetTimer()
	for range callers {
		wg.Go(func() {
			for n := int(next.Add(1)); n <= b.N; n = int(next.Add(1)) {
				if err := do(n); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "records/s")
}

// Bench measures appends, verification and first pages. The last two use a log of that size.
func Bench(b *testing.B, backend Backend, size int) {
	ctx := context.Background()
	events := make([]*event.Event, 5000)
	for n := range events {
		events[n] = Numbered(ctx, n)
	}
	for _, callers := range []int{1, 64} {
		b.Run(fmt.Sprint("append/callers=", callers), func(b *testing.B) {
			f := New(b, backend)
			b.ReportAllocs()
			Callers(b, callers, func(n int) error { return errorOf(f.Append(ctx, events[n%len(events)])) })
			b.StopTimer()
		})
	}
	large := sync.OnceValue(func() *Fixture {
		f := New(b, backend)
		for first := 1; first <= size; first += 1000 {
			f.Fill(ctx, first, 1000)
		}
		Must(f.Checkpoint(ctx))
		return f
	})
	b.Run("verify", func(b *testing.B) {
		f := large()
		for b.Loop() {
			Must(f.Verify(ctx))
		}
		b.ReportMetric(float64(b.N*size)/b.Elapsed().Seconds(), "records/s")
	})
	for name, q := range map[string]audit.Query{
		"actor": {Actor: "clerk-3"}, "subject": {Subject: "user-17"}, "resource": {Resource: audit.Resource{Type: "order", ID: "o-777"}},
	} {
		b.Run("page/"+name, func(b *testing.B) {
			f := large()
			for b.Loop() {
				Must(f.Page(ctx, q, ""))
			}
		})
	}
}
