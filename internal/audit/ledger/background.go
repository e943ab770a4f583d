package ledger

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/e11y-go/e11y/event"
)

const (
	reloadEvery = 5 * time.Second
	drainEvery  = 250 * time.Millisecond
	sweepEvery  = 10 * time.Minute
	errorPause  = 5 * time.Second // after a task has failed
)

// startBackgroundTasks starts the tasks that run until ctx ends.
func (l *Log) startBackgroundTasks(ctx context.Context) {
	l.runEvery(ctx, reloadEvery, nil, func(bool) error { return l.reloadKeys(ctx) })
	if l.config.VerifyEvery > 0 {

		l.runEvery(ctx, l.config.VerifyEvery, nil, func(bool) error { return l.verifyAndAlarm(ctx) })
	}
	if l.db.ReadOnly() {
		return
	}
	l.runEvery(ctx, l.config.SegmentAge, l.sealRequests, func(onTime bool) error { return l.sealAll(ctx, onTime) })
	l.runEvery(ctx, sweepEvery, nil, func(bool) error { return sweepVault(ctx, l.db) })
	if l.db.HasOutbox() {
		l.runEvery(ctx, drainEvery, nil, func(bool) error { return l.drainToListener(ctx) })
	}
}

func (l *Log) reloadKeys(ctx context.Context) error {
	if err := l.ring.Reload(ctx); err != nil && !errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("looking for rotated keys: %w", err)
	}
	return nil
}

// drainToListener drains the outbox if there is a listener. Without one, the
// rows are left for a process that can pass them on to the adapters.
func (l *Log) drainToListener(ctx context.Context) error {
	listener := l.activeListener()
	if listener == nil {
		return nil
	}
	_, err := l.drain(ctx, listener)
	return err
}

// runEvery runs a task at an interval, and whenever it is asked to. An error is
// reported once for as long as it stays the same.
func (l *Log) runEvery(ctx context.Context, every time.Duration, asked <-chan struct{}, task func(onTime bool) error) {
	l.background.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		reported := ""
		for {
			var err error
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				err = task(true)
			case <-asked:
				err = task(false)
			}
			stopping := ctx.Err() != nil || errors.Is(err, ErrClosed) || errors.Is(err, ErrNotListening)
			if err == nil || stopping {
				reported = ""
				continue
			}
			if text := err.Error(); text != reported {
				reported = text
				l.Report(err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(min(every, errorPause)):
			}
		}
	})
}

// verifyAndAlarm is one round of background verification.
func (l *Log) verifyAndAlarm(ctx context.Context) error {
	report, err := l.Verify(ctx, VerifyOptions{})
	if ctx.Err() != nil || errors.Is(err, ErrClosed) {
		return nil
	}
	var errs []error
	if err == nil {
		err = report.Err()
		if err == nil {
			return nil
		}
		if l.config.Freeze {
			errs = l.freezeDamaged(ctx, report)
		}
	}

	if l.config.Alarm == nil {
		errs = append(errs, err)
		return errors.Join(errs...)
	}
	alarmErr := catchPanic(func() error {
		l.config.Alarm(report, err)
		return nil
	})
	if alarmErr != nil {
		errs = append(errs, err, fmt.Errorf("the alarm: %w", alarmErr))
	}
	return errors.Join(errs...)
}

// freezeDamaged freezes each log that has a problem in the report, with its first as the reason.
func (l *Log) freezeDamaged(ctx context.Context, report *Report) (errs []error) {
	done := map[string]bool{}
	for _, p := range report.Problems {
		if done[p.Tenant] {
			continue
		}
		done[p.Tenant] = true
		if err := l.Freeze(ctx, p.Tenant, "verification failed: "+p.String()); err != nil {
			errs = append(errs, err)
		}
	}
	return errs
}

// RunPeriodically runs a task for each tenant, at once and then at an interval, until ctx
// ends or the log is closed. The task finds the tenant in its context, and as
// the actor, if ctx has none, the system's job of that name. Its errors are reported.
func (l *Log) RunPeriodically(ctx context.Context, interval time.Duration, name string, task func(context.Context) error) error {
	if interval <= 0 {
		return errors.New("the interval must be above zero")
	}
	if actor := event.ActorFrom(ctx); actor.ID == "" && actor.Email == "" {
		ctx = event.WithActor(ctx, event.Actor{Type: "system", ID: name})
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		err := l.forEachTenant(ctx, task)
		if ctx.Err() != nil || errors.Is(err, ErrClosed) {
			return nil
		}
		if err != nil {
			l.Report(fmt.Errorf("%s: %w", name, err))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// forEachTenant runs task in the context of each tenant, and joins the errors.
func (l *Log) forEachTenant(ctx context.Context, task func(context.Context) error) error {
	tenants, err := l.Tenants(ctx)
	for _, tenant := range tenants {
		if taskErr := task(event.WithTenant(ctx, tenant)); taskErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", describeTenant(tenant), taskErr))
		}
	}
	return err
}
