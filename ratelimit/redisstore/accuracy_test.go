package redisstore_test

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/e11y-go/e11y/internal/limit"
)

const year = 365 * 24 * time.Hour // a bucket gains no token during a test

// contend runs four processes, with four goroutines each.
func contend(t *testing.T, connect func(testing.TB) redis.UniversalClient, prepare func(int, *process) func() int) (allowed, trips int64) {
	var total atomic.Int64
	var processes []*process
	for range 4 {
		processes = append(processes, newProcess(t, connect(t)))
	}
	var wg sync.WaitGroup
	for i, p := range processes {
		work := prepare(i, p)
		for range 4 {
			wg.Go(func() { total.Add(int64(work())) })
		}
	}
	wg.Wait()
	for _, p := range processes {
		p.wantNoFallbacks(t)
		trips += p.trips.Load()
	}
	return total.Load(), trips
}

func testAccuracy(t *testing.T, connect func(testing.TB) redis.UniversalClient) {
	eachAlgorithm(t, func(t *testing.T, a limit.Algorithm) {
		t.Run("small limits are exact", func(t *testing.T) {
			allowed, _ := contend(t, connect, func(i int, p *process) func() int {
				// The keys would be in different slots of a cluster, but for their hash tag.
				key, global := p.keyed(a, 200, year, string(rune('a'+i%2))), p.single("small", a, 300, year)
				return func() int { return p.offer(100, key, global) }
			})
			if allowed != 300 {
				t.Errorf("%d allowed of 300", allowed)
			}
		})
		t.Run("high limits lease", func(t *testing.T) {
			const count = 40_000
			allowed, trips := contend(t, connect, func(i int, p *process) func() int {
				// Three processes fall silent early, with tokens in hand.
				offers, global := []int{count / 2, 700, 1100, 1500}[i], p.single("high", a, count, year)
				return func() int { return p.offer(offers, global) }
			})
			t.Logf("%d allowed of %d, in %d round trips", allowed, count, trips)
			if allowed > count || allowed <= count*99/100 || trips > count/20 {
				t.Error("want above 99%, with under one round trip in twenty events")
			}
		})
	})
}

func TestFourLimitersShareOneServer(t *testing.T) { testAccuracy(t, startRedis(t).client) }

func TestFourLimitersShareACluster(t *testing.T) { testAccuracy(t, startCluster(t).client) }

// Tokens come back by the server's clock, so this takes real time.
func TestAccuracyAsTokensComeBack(t *testing.T) {
	const count, per = 4000, 2 * time.Second
	eachAlgorithm(t, func(t *testing.T, a limit.Algorithm) {
		t.Parallel()
		var first, last atomic.Int64 // when an event was allowed
		allowed, _ := contend(t, startRedis(t).client, func(_ int, p *process) func() int {
			global := p.single("global", a, count, per)
			return func() (allowed int) {
				for start := time.Now(); time.Since(start) < per*19/10; {
					v := p.Take(ctx, time.Now(), global)
					if v.Allowed() {
						allowed++
						first.CompareAndSwap(0, time.Now().UnixNano())
						last.Store(time.Now().UnixNano())
					}
					time.Sleep(min(v.RetryAfter, 10*time.Millisecond))
				}
				return allowed
			}
		})
		want := 2.0 * count
		if a == limit.TokenBucket {
			want = count * (1 + float64(last.Load()-first.Load())/float64(per))
		}
		if t.Logf("%d allowed of an ideal %.0f", allowed, want); math.Abs(float64(allowed)-want) >= want/100 {
			t.Error("that is 1% or more off")
		}
	})
}

func TestARefusalUsesUpNothing(t *testing.T) {
	s := startRedis(t)
	eachAlgorithm(t, func(t *testing.T, a limit.Algorithm) {
		// Each call is a new process, which cannot refuse from memory.
		for i := range 8 {
			p := newProcess(t, s.client(t))
			v := p.Take(ctx, time.Now(), p.single("first", a, 10, year), p.single("tight", a, 2, year), p.single("last", a, 10, year))
			if v.Allowed() != (i < 2) || i >= 2 && (v.Refused != 1 || v.RetryAfter < year/3 || v.RetryAfter > year) {
				t.Errorf("call %d: %+v", i, v)
			}
		}
		p := newProcess(t, s.client(t))
		for _, name := range []string{"first", "last"} {
			if got := p.offer(20, p.single(name, a, 10, year)); got != 8 {
				t.Errorf("%s had %d left, want 8", name, got)
			}
		}
	})
}

func TestAFloodOverTheLimitStaysAwayFromRedis(t *testing.T) {
	p := newProcess(t, startRedis(t).client(t))
	if got := p.offer(10_000, p.keyed(limit.SlidingWindow, 5, time.Hour, "flooder")); got != 5 || p.trips.Load() > 20 {
		t.Errorf("%d allowed, in %d round trips", got, p.trips.Load())
	}
}

func TestTheWidestRate(t *testing.T) {
	p := newProcess(t, startRedis(t).client(t))
	eachAlgorithm(t, func(t *testing.T, a limit.Algorithm) {
		if got := p.offer(5000, p.single("r", a, math.MaxInt64, 10*year)); got != 5000 {
			t.Errorf("%d allowed", got)
		}
		p.wantNoFallbacks(t)
	})
}

func BenchmarkTake(b *testing.B) {
	client := startRedis(b).client(b)
	p := newProcess(b, client)
	for name, claim := range map[string]limit.Claim{
		"exact":  p.single("exact", limit.SlidingWindow, 500, time.Millisecond),
		"leased": p.single("leased", limit.SlidingWindow, 1<<40, time.Second),
	} {
		b.Run(name, func(b *testing.B) { p.offer(b.N, claim) })
	}
	b.Run("INCR", func(b *testing.B) { // for scale
		for b.Loop() {
			must(b, client.Incr(ctx, "n").Err())
		}
	})
}
