package compliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// ErrNoConsent means that an event was dropped because its subject has not consented.
var ErrNoConsent = errors.New("there is no consent")

// A ConsentCheck is middleware that drops the events that need a consent which was not given.
type ConsentCheck struct {
	patterns []pattern.Pattern
	given    func(ctx context.Context, subject, event string) (bool, error)
}

// NewConsentCheck returns the check of the events that the profile names with
// [WithConsent]. List it first among a client's middleware.
//
// It asks given, concurrently, about each e11y:"subject" of such an event, or if
// there is none about the context's actor. Unless all have consented, the event
// is neither stored nor delivered, and its call returns [ErrNoConsent]. The same
// happens if given fails, or there is nobody to ask about.
func NewConsentCheck(
	profile Profile, given func(ctx context.Context, subject, event string) (bool, error),
) (*ConsentCheck, error) {
	rules, err := profile.rules()
	switch {
	case err != nil:
		return nil, packageError(err)
	case given == nil:
		return nil, packageError(errors.New("NewConsentCheck needs a function that knows who has consented"))
	case len(rules.Consent) == 0:
		return nil, packageError(errors.New("the profile names no event that needs consent; harden it with WithConsent"))
	}
	c := &ConsentCheck{given: given}
	for _, text := range rules.Consent {
		p, err := pattern.Parse(text)
		if err != nil {
			return nil, packageError(err)
		}
		c.patterns = append(c.patterns, p)
	}
	return c, nil
}

// Handle passes e on, unless it needs a consent that was not given.
func (c *ConsentCheck) Handle(ctx context.Context, e *event.Event, next func(context.Context, *event.Event) error) error {
	if c == nil || c.given == nil {
		return packageError(errors.New("there is no consent check; get one from NewConsentCheck"))
	}
	name := e.Name()
	if !slices.ContainsFunc(c.patterns, func(p pattern.Pattern) bool { return p.Match(name) }) {
		return next(ctx, e)
	}
	for _, subject := range subjectsOf(ctx, e) {
		if subject == "" {
			return packageError(fmt.Errorf("%w to %s: it has no subject and no actor", ErrNoConsent, name))
		}
		given, err := c.given(ctx, subject, name)
		if canonical := person.Canonical(subject); err == nil && !given && canonical != subject {
			given, err = c.given(ctx, canonical, name)
		}
		if err != nil {
			return packageError(fmt.Errorf("%w to %s that can be looked up: %w", ErrNoConsent, name, err))
		}
		if !given {
			return packageError(fmt.Errorf("%w to %s", ErrNoConsent, name))
		}
	}
	return next(ctx, e)
}

// subjectsOf returns whose consent e needs: its subjects, or else the context's actor, who may be "".
func subjectsOf(ctx context.Context, e *event.Event) []string {
	var subjects []string
	for _, v := range eventconv.Unwrap(e).Roles(rule.Subject) {
		subjects = append(subjects, strings.Clone(v.ID()))
	}
	if len(subjects) > 0 {
		return subjects
	}
	actor := event.ActorFrom(ctx)
	return []string{cmp.Or(actor.ID, actor.Email)}
}
