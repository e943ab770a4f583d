package pii_test

import (
	"context"
	"testing"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

// A called is an event with a token, about a subject of any type.
type called struct {
	User  any    `json:"user" e11y:"subject"`
	Phone string `json:"phone" pii:"tokenize"`
}

var wasCalled = e11y.Define[called]("called")

func TestAVaultEntryGoesWithItsSubjectInAnySpelling(t *testing.T) {
	const adaUUID = "7A000000-0000-0000-0000-0000000000FF"
	staff := event.Actor{ID: "u-1", Email: "u@example.com", Impersonator: &event.Actor{Email: "Sam@example.com"}}
	phone := func(e *event.Event) string { return e.Get("phone").String() }
	email := func(e *event.Event) string { return e.Actor().Email }
	for _, tt := range []struct {
		name          string
		user          any
		actor         event.Actor
		token         func(*event.Event) string
		other, theirs string
	}{
		{name: "an email", user: "Ada@Example.com", token: phone, other: "ada", theirs: "ADA@example.com"},
		{name: "a byte array", user: [16]byte{0: 122, 15: 255}, token: phone, other: "122", theirs: adaUUID},
		{
			name: "an actor with no id", user: "bob", actor: event.Actor{Email: "Ada@Example.com"},
			token: email, other: "bob", theirs: "ada@example.com",
		},
		{
			name: "an impersonator", user: "bob", actor: staff,
			token: func(e *event.Event) string { return e.Actor().Impersonator.Email }, other: "u-1", theirs: "sam@example.com",
		},
	} {
		t.Run(tt.name, func(t *testing.T) {
			vault := pii.NewMemoryVault()
			var token string
			keep := adapters.Func(func(_ context.Context, events []*event.Event) error {
				token = tt.token(events[0])
				return nil
			})
			policy := pii.Standard(pii.WithVault(vault),
				pii.WithRule("@actor.email", "tokenize"), pii.WithRule("@actor.impersonator.email", "tokenize"))
			client, err := e11y.New(e11y.WithAdapter("a", keep, e11y.Policy(policy)))
			check.NoError(t, "New", err)
			ctx := e11y.NewContext(event.WithActor(t.Context(), tt.actor), client)
			check.NoError(t, "Track", wasCalled.Track(ctx, called{User: tt.user, Phone: "+14155550132"}))
			check.NoError(t, "Close", client.Close(ctx))

			vault.Erase("", tt.other)
			_, err = pii.Reveal(ctx, vault, "", token)
			check.NoError(t, "Reveal after another's erasure", err)
			vault.Erase("", tt.theirs)
			_, err = pii.Reveal(ctx, vault, "", token)
			check.ErrorContains(t, "Reveal after theirs", err)
		})
	}
}
