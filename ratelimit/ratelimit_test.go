package ratelimit_test

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/pipeline/eventlimit"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/ratelimit"
)

// fields is a payload of any shape.
type fields = map[string]any

var ctx = context.Background()

func newLimiter(t testing.TB, opts ...ratelimit.Option) *ratelimit.Limiter {
	t.Helper()
	l, err := ratelimit.New(opts...)
	check.NoError(t, "New", err)
	return l
}

func newEvent[T any](t testing.TB, ctx context.Context, name string, payload T) *event.Event {
	t.Helper()
	d, err := eventconv.Define[T](event.Declaration{Name: name})
	check.NoError(t, "eventconv.Define", err)
	e, err := eventconv.New(ctx, d, payload)
	check.NoError(t, "eventconv.New", err)
	return e
}

// admit offers e as if it had been tracked just now.
func admit(ctx context.Context, l *ratelimit.Limiter, e *event.Event) (bool, error) {
	r := eventconv.Unwrap(e)
	r.CalledAt = time.Now()
	r.SampleRate = 0
	return (*eventlimit.Limiter)(l).Admit(ctx, r)
}

// wantPassed offers e 20 times, and checks how often it passes. The rest must be refused with ErrLimited.
func wantPassed(t *testing.T, l *ratelimit.Limiter, e *event.Event, want int) {
	t.Helper()
	passed := 0
	for range 20 {
		keep, err := admit(ctx, l, e)
		if keep {
			check.NoError(t, "Admit of an event that passes", err)
			passed++
			continue
		}
		check.ErrorIs(t, "Admit of an event that is refused", err, ratelimit.ErrLimited)
		check.Equal(t, "the refusal's text", fmt.Sprint(err), "ratelimit: "+ratelimit.ErrLimited.Error())
	}
	if passed != want {
		t.Errorf("%s passed %d times, want %d", e.AppendJSON(nil), passed, want)
	}
}

func TestTheClosestPatternLimitsEachName(t *testing.T) {
	l := newLimiter(t,
		ratelimit.PerEvent("order.paid", 7, time.Hour),
		ratelimit.PerEvent("order.*", 5, time.Hour),
		ratelimit.PerEvent("*", 2, time.Hour),
	)
	for name, want := range map[string]int{"order.paid": 7, "order.sent": 5, "order.lost": 5, "user.seen": 2, "ping": 2} {
		wantPassed(t, l, newEvent(t, ctx, name, fields{}), want)
	}
	wantPassed(t, l, newEvent(t, ctx, "ping", struct{}{}), 0) // another definition of that name
}

func TestTheKeyIsTheFirstFieldPresent(t *testing.T) {
	l := newLimiter(t, ratelimit.PerKey(3, time.Hour, "user_id", "session.id", "@actor.id", "@client.address"))
	from := func(address string) context.Context { return event.WithClient(ctx, event.Client{Address: address}) }
	acme := event.WithTenant(ctx, "acme")
	ada := event.WithActor(from("10.0.0.1"), event.Actor{ID: "ada"})
	// The cases share the limiter: one that wants 0 has the key of an earlier one.
	for _, tt := range []struct {
		name    string
		ctx     context.Context
		payload fields
		want    int
	}{
		{name: "a user", ctx: ctx, payload: fields{"user_id": "42"}, want: 3},
		{name: "that user as a number", ctx: ctx, payload: fields{"user_id": 42, "session": fields{"id": "s"}}, want: 0},
		{name: "another user", ctx: ctx, payload: fields{"user_id": 43}, want: 3},
		{name: "an empty user", ctx: ctx, payload: fields{"user_id": "", "session": fields{"id": "42"}}, want: 3},
		{name: "a null user", ctx: ctx, payload: fields{"user_id": nil, "session": fields{"id": "42"}}, want: 0},
		{name: "another tenant's user", ctx: acme, payload: fields{"user_id": "42"}, want: 3},
		{name: "an actor", ctx: ada, payload: fields{}, want: 3},
		{name: "an address", ctx: from("10.0.0.1:5000"), payload: fields{}, want: 3},
		{name: "that address with another port", ctx: from("10.0.0.1:5001"), payload: fields{}, want: 0},
		{name: "an IPv6 address", ctx: from("[2001:db8::1]:443"), payload: fields{}, want: 3},
		{name: "that address with no port", ctx: from("2001:db8::1"), payload: fields{}, want: 0},
		{name: "another IPv6 address", ctx: from("2001:db8::2"), payload: fields{}, want: 3},
		{name: "no key", ctx: ctx, payload: fields{}, want: 20},
	} {
		t.Run(tt.name, func(t *testing.T) {
			wantPassed(t, l, newEvent(t, tt.ctx, "page.seen", tt.payload), tt.want)
		})
	}
}

func TestAllowedKeysPassOnlyTheirOwnLimit(t *testing.T) {
	l := newLimiter(t,
		ratelimit.WithAllowedKeys("user", "monitor"),
		ratelimit.PerKey(1, time.Hour, "user", "session"),
		ratelimit.Global(10, time.Hour),
	)
	wantPassed(t, l, newEvent(t, ctx, "a", fields{"session": "monitor"}), 1)
	wantPassed(t, l, newEvent(t, ctx, "a", fields{"user": "monitor", "session": "s"}), 9)
}

func TestBypassedEventsUseUpNothing(t *testing.T) {
	of := func(severity event.Severity) *event.Event {
		e := newEvent(t, ctx, "a", fields{})
		check.NoError(t, "SetSeverity", e.SetSeverity(severity))
		return e
	}
	l := newLimiter(t,
		ratelimit.Global(4, time.Hour),
		ratelimit.WithBypassSeverity(event.Error),
		ratelimit.WithBypassNames("x", "security.*"),
	)
	wantPassed(t, l, of(event.Error), 20)
	wantPassed(t, l, newEvent(t, ctx, "security.login.failed", fields{}), 20)
	wantPassed(t, l, of(event.Warn), 4)

	l = newLimiter(t, ratelimit.Global(4, time.Hour))
	wantPassed(t, l, of(event.Error), 4)
	wantPassed(t, l, of(event.Fatal), 20)
}

func TestARefusedEventUsesUpNothingAndIsCountedByLimit(t *testing.T) {
	l := newLimiter(t,
		ratelimit.Global(10, time.Hour),
		ratelimit.PerEvent("search.*", 4, time.Hour),
		ratelimit.PerKey(3, time.Hour, "user", "@tenant"),
	)
	wantPassed(t, l, newEvent(t, ctx, "search.run", fields{"user": "a"}), 3)
	wantPassed(t, l, newEvent(t, ctx, "search.run", fields{"user": "b"}), 1)
	wantPassed(t, l, newEvent(t, ctx, "page.seen", fields{"user": "b"}), 2)
	wantPassed(t, l, newEvent(t, ctx, "page.seen", fields{}), 4)
	want := ratelimit.Stats{Limits: []ratelimit.LimitStats{
		{Name: "global 10/1h0m0s", Allowed: 10, Limited: 16},
		{Name: "event:search.* 4/1h0m0s", Allowed: 4, Limited: 19, Keys: 1},
		{Name: "key:user,@tenant 3/1h0m0s", Allowed: 6, Limited: 35, Keys: 2},
	}}
	check.DeepEqual(t, "Stats()", l.Stats(), want)
}

func TestAlgorithms(t *testing.T) {
	for _, tt := range []struct {
		name      string
		algorithm ratelimit.Algorithm
		// How many pass half a period, and a whole one, after a first event.
		afterHalf, afterWhole int
	}{
		{name: "SlidingWindow", algorithm: ratelimit.SlidingWindow, afterHalf: 9, afterWhole: 1},
		{name: "FixedWindow", algorithm: ratelimit.FixedWindow, afterHalf: 9, afterWhole: 10},
		{name: "TokenBucket", algorithm: ratelimit.TokenBucket, afterHalf: 10, afterWhole: 5},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newLimiter(t, ratelimit.Global(10, time.Minute), ratelimit.WithAlgorithm(tt.algorithm))
				e := newEvent(t, ctx, "a", fields{})
				_, err := admit(ctx, l, e)
				check.NoError(t, "Admit of the first event", err)
				time.Sleep(30 * time.Second)
				wantPassed(t, l, e, tt.afterHalf)
				time.Sleep(30 * time.Second)
				wantPassed(t, l, e, tt.afterWhole)
			})
		})
	}
}

func TestAPayloadCannotSetTheClock(t *testing.T) {
	type dated struct {
		At time.Time `e11y:"time"`
	}
	l := newLimiter(t, ratelimit.Global(2, time.Hour))
	passed := 0
	for days := range 10 {
		e := newEvent(t, ctx, "a", dated{At: time.Now().AddDate(0, 0, days)})
		if keep, _ := (*eventlimit.Limiter)(l).Admit(ctx, eventconv.Unwrap(e)); keep {
			passed++
		}
	}
	check.Equal(t, "events passed", passed, 2)
}

func TestMaxKeys(t *testing.T) {
	l := newLimiter(t, ratelimit.PerKey(1, time.Hour, "user"), ratelimit.WithMaxKeys(50))
	for i := range 500 {
		wantPassed(t, l, newEvent(t, ctx, "a", fields{"user": strconv.Itoa(i)}), 1)
	}
	check.Equal(t, "Keys", l.Stats().Limits[0].Keys, 50)
}

func TestExcessSample(t *testing.T) {
	const offered, allowed, rate = 100_000, 100, 0.1
	const excess = offered - allowed
	l := newLimiter(t, ratelimit.Global(allowed, time.Hour), ratelimit.WithExcessSample(rate))
	e := newEvent(t, ctx, "a", fields{})
	keptByRate := map[float64]uint64{}
	for range offered {
		keep, err := admit(ctx, l, e)
		check.NoError(t, "Admit", err)
		if keep {
			keptByRate[e.SampleRate()]++
		}
	}

	sampled := keptByRate[rate]
	check.DeepEqual(t, "events kept, by their rate", keptByRate, map[float64]uint64{1: allowed, rate: sampled})
	if tolerance := 6 * math.Sqrt(excess*rate*(1-rate)); math.Abs(float64(sampled)-excess*rate) > tolerance {
		t.Errorf("%d of the excess were kept, want %.0f ± %.0f", sampled, excess*rate, tolerance)
	}
	s := l.Stats().Limits[0]
	check.Equal(t, "Limited", s.Limited, excess)
	check.Equal(t, "Kept", s.Kept, sampled)
}

func TestWait(t *testing.T) {
	for name, tt := range map[string]struct {
		maxWait     time.Duration
		deadline    time.Duration
		cancelAfter time.Duration
		wantWaited  time.Duration
		wantErr     error
	}{
		"until there is room": {
			maxWait:     time.Minute,
			deadline:    time.Hour,
			cancelAfter: time.Hour,
			wantWaited:  time.Second,
		},
		"not past the deadline": {
			maxWait:     time.Minute,
			deadline:    900 * time.Millisecond,
			cancelAfter: time.Hour,
			wantErr:     ratelimit.ErrLimited,
		},
		"not past the maximum": {
			maxWait:     900 * time.Millisecond,
			deadline:    time.Hour,
			cancelAfter: time.Hour,
			wantErr:     ratelimit.ErrLimited,
		},
		"until cancelled": {
			maxWait:     time.Minute,
			deadline:    time.Hour,
			cancelAfter: time.Millisecond,
			wantWaited:  time.Millisecond,
			wantErr:     context.Canceled,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newLimiter(t, ratelimit.Global(1, time.Second), ratelimit.WithWait(tt.maxWait))
				e := newEvent(t, ctx, "a", fields{})
				ctx, cancel := context.WithTimeout(ctx, tt.deadline)
				defer cancel()
				timer := time.AfterFunc(tt.cancelAfter, cancel)
				defer timer.Stop()
				_, err := admit(ctx, l, e)
				check.NoError(t, "Admit of the first event", err)

				start := time.Now()
				keep, err := admit(ctx, l, e)
				check.ErrorIs(t, "Admit", err, tt.wantErr)
				if tt.wantErr != nil {
					check.ErrorIs(t, "Admit", err, ratelimit.ErrLimited)
				}
				check.Equal(t, "kept", keep, tt.wantErr == nil)
				check.Equal(t, "time waited", time.Since(start), tt.wantWaited)
			})
		})
	}
}

func TestWaitersPassAtTheLimitsPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLimiter(t, ratelimit.Global(10, time.Second), ratelimit.WithWait(5*time.Second))
		start := time.Now()
		var wg sync.WaitGroup
		for range 100 {
			e := newEvent(t, ctx, "a", fields{})
			wg.Go(func() { _, _ = admit(ctx, l, e) })
		}
		wg.Wait()
		s := l.Stats().Limits[0]
		check.Equal(t, "Allowed", s.Allowed, 60)
		check.Equal(t, "Limited", s.Limited, 40)
		check.Equal(t, "time waited", time.Since(start), 5*time.Second)
	})
}

func TestTheRefusalHandlerMayTrackWithoutCallingItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l *ratelimit.Limiter
		var refusals []ratelimit.Refusal
		handler := func(ctx context.Context, e *event.Event, r ratelimit.Refusal) {
			refusals = append(refusals, r)
			check.Equal(t, "the event that the handler is given", e.Name(), "a")
			_, err := admit(ctx, l, newEvent(t, ctx, "limit.hit", fields{}))
			check.ErrorIs(t, "Admit of the handler's own event", err, ratelimit.ErrLimited)
		}
		l = newLimiter(t, ratelimit.Global(19, time.Minute), ratelimit.WithRefusalHandler(handler))
		wantPassed(t, l, newEvent(t, ctx, "a", fields{}), 19)
		check.DeepEqual(t, "refusals", refusals, []ratelimit.Refusal{{Limit: "global 19/1m0s", RetryAfter: time.Minute}})
	})
}

func TestBadSettingsAreNamed(t *testing.T) {
	good := ratelimit.Global(1, time.Second)
	for want, opts := range map[string][]ratelimit.Option{
		"there is no limit":                     {nil},
		"Global: the count is 0":                {ratelimit.Global(0, time.Second)},
		"Global: the count is -1":               {ratelimit.Global(-1, time.Second)},
		"Global: the period is 0s":              {ratelimit.Global(1, 0)},
		"Global: the period is 60ns":            {ratelimit.Global(1, 60)},
		`PerEvent("a"): the period is -1s`:      {ratelimit.PerEvent("a", 1, -time.Second)},
		`PerEvent("a.["): pattern`:              {ratelimit.PerEvent("a.[", 1, time.Second)},
		`PerEvent(""): pattern`:                 {ratelimit.PerEvent("", 1, time.Second)},
		"PerKey: it needs a field":              {ratelimit.PerKey(1, time.Second)},
		"PerKey: the count is 0":                {ratelimit.PerKey(0, time.Second, "a")},
		"PerKey: a field's name is empty":       {ratelimit.PerKey(1, time.Second, "")},
		`PerKey: "@user" is no value`:           {ratelimit.PerKey(1, time.Second, "@user")},
		`PerKey: "a,b" is not one field`:        {ratelimit.PerKey(1, time.Second, "a,b")},
		"WithAllowedKeys: no PerKey limit":      {good, ratelimit.WithAllowedKeys("user", "a")},
		"WithBypassSeverity: 0 is not":          {good, ratelimit.WithBypassSeverity(0)},
		"WithBypassNames: pattern":              {good, ratelimit.WithBypassNames("a..b")},
		"WithExcessSample: the rate is 1.5":     {good, ratelimit.WithExcessSample(1.5)},
		"WithExcessSample: the rate is NaN":     {good, ratelimit.WithExcessSample(math.NaN())},
		"WithWait: 0s":                          {good, ratelimit.WithWait(0)},
		"WithExcessSample and WithWait":         {good, ratelimit.WithWait(1), ratelimit.WithExcessSample(1)},
		"WithAlgorithm":                         {good, ratelimit.WithAlgorithm(9)},
		"WithMaxKeys":                           {good, ratelimit.WithMaxKeys(0)},
		"WithStore":                             {good, ratelimit.WithStore(nil)},
		"WithRefusalHandler":                    {good, ratelimit.WithRefusalHandler(nil)},
		`the limit "global 1/1s" appears twice`: {good, good},
	} {
		t.Run(want, func(t *testing.T) {
			_, err := ratelimit.New(opts...)
			if prefix := "ratelimit: " + want; !strings.HasPrefix(fmt.Sprint(err), prefix) {
				t.Errorf("New: got error %v, want one that starts with %q", err, prefix)
			}
		})
	}
}
