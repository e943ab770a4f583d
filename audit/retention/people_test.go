package retention_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/middleware"
	"github.com/e11y-go/e11y/pii"
)

// testdata/v1/people is what writePeople made with the first release, which filed ids as
// they were written. Never write it again.

// A userID is a UUID that has lost its methods.
type userID [16]byte

const (
	ada      = "ada@example.com"
	adaUUID  = "7a1c9e52-3b8d-4f06-a4e7-91d2c05b68f3" // its first byte is 122
	listUUID = "01020304-0506-0708-090a-0b0c0d0e0f10" // the bytes of smallIDs
	bobUUID  = "c4213243-5465-4f87-98a9-bacbdcedfeff"
)

var (
	adaBytes  = userID{0x7a, 0x1c, 0x9e, 0x52, 0x3b, 0x8d, 0x4f, 0x06, 0xa4, 0xe7, 0x91, 0xd2, 0xc0, 0x5b, 0x68, 0xf3}
	bobBytes  = userID{0xc4, 0x21, 0x32, 0x43, 0x54, 0x65, 0x4f, 0x87, 0x98, 0xa9, 0xba, 0xcb, 0xdc, 0xed, 0xfe, 0xff}
	smallIDs  = []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}
	sortedIDs = []int{20, 21, 22, 23, 24, 25, 70, 71, 130, 131, 132, 133, 134, 135, 136, 137} // with the bits of a UUID
)

// A seen is an event about somebody, whose id can come in any type.
type seen struct {
	Label   string `json:"label" pii:"none"`
	User    any    `json:"user,omitempty" e11y:"subject"`
	Hashed  any    `json:"hashed,omitempty" e11y:"subject" pii:"hash"`
	Masked  any    `json:"masked,omitempty" e11y:"subject" pii:"mask"`
	Sealed  string `json:"sealed,omitempty" e11y:"subject" pii:"encrypt"`
	Quoted  string `json:"quoted,omitempty,string" e11y:"subject"`
	Order   any    `json:"order,omitempty" e11y:"resource=order"`
	Outcome string `json:"outcome,omitempty" e11y:"outcome"`
	Phone   string `json:"phone,omitempty" pii:"tokenize"`

	actor event.Actor
}

var wasSeen = e11y.Define[seen]("seen", e11y.Audited())

// peopleEvents are the events of each tenant. The log of "policy" applies the pii tags.
var peopleEvents = map[string][]seen{
	"ids": {
		{Label: "array", User: adaBytes},
		{Label: "pointer", User: &adaBytes},
		{Label: "list", User: []userID{bobBytes, adaBytes}},
		{Label: "raw", User: adaBytes[:]},
		{Label: "upper", User: "7A1C9E52-3B8D-4F06-A4E7-91D2C05B68F3"},
		{Label: "number", User: 122},
		{Label: "bytes", User: []byte("u-1")},
		{Label: "null", User: sql.NullString{String: "u-1", Valid: true}},
		{Label: "unset", User: sql.NullInt64{}},
		{Label: "quoted", Quoted: "u-1"},
		{Label: "capital", User: "U-1"},
		{Label: "like base64", User: "dS0y"},
		{Label: "float", User: json.Number("4.2e1")},
		{Label: "small ids", User: smallIDs},
		{Label: "sorted ids", User: sortedIDs},
		{Label: "lower", User: ada},
		{Label: "odd", User: "aDa@exAmple.com", Phone: "+14155550132"},
		{Label: "actor", User: "bob", actor: event.Actor{ID: "u-7", Email: "ADa@example.COM"}},
		{Label: "order", Order: adaBytes, Outcome: "DeNY"},
	},
	"policy": {
		{Label: "hashed", Hashed: "aDa@exAmple.com"},
		{Label: "sealed", Sealed: "adA@examPle.com"},
		{Label: "masked", Masked: "Ada@Example.com"},
		{Label: "masked odd", Masked: "aDA@EXample.com"},
		{Label: "masked array", Masked: adaBytes},
		{Label: "hashed bytes", Hashed: []byte("u-1")},
		{Label: "actor", User: "bob", actor: event.Actor{Email: "ADa@example.COM"}},
	},
	"held": {
		{Label: "lower", User: ada},
		{Label: "with bob", User: []string{"aDa@exAmple.com", "bob"}},
		{Label: "bob", User: "bob"},
	},
	"pending": {
		{Label: "as asked", User: "adA@example.com"},
		{Label: "other", User: "aDa@exAmple.com"},
	},
}

// writePeople makes a store, its keys and a dead letter of each event in dir.
func writePeople(t *testing.T, dir string) {
	t.Helper()
	ring := must(keys.Generate())
	check.NoError(t, "Save", ring.Save(filepath.Join(dir, "keys.json")))
	refuse := adapters.Func(func(_ context.Context, events []*event.Event) error {
		if events[0].Name() != "seen" {
			return nil
		}
		return adapters.Permanent(errors.New("no"))
	})
	for tenant, events := range peopleEvents {
		ctx := event.WithTenant(t.Context(), tenant)
		store := must(sqlite.Open(filepath.Join(dir, "audit.db")))
		policy := pii.Standard(pii.WithVault(must(audit.NewVault(store, ring))), pii.WithRule("@actor.email", "tokenize"))
		var opts []audit.Option
		if tenant == "policy" {
			policy = pii.Standard()
			opts = append(opts, audit.WithPolicy(policy))
		}
		log := must(audit.Open(ctx, store, ring, opts...))
		client := must(e11y.New(
			e11y.WithKeys(ring),
			e11y.WithMiddleware(middleware.AuditSigning(log)),
			e11y.WithDeadLetters(filepath.Join(dir, "letters")),
			e11y.WithAdapter("a", refuse, e11y.Policy(policy)),
			e11y.WithErrorHandler(func(error) {}),
		))
		for _, e := range events {
			_, err := wasSeen.Audit(e11y.NewContext(event.WithActor(ctx, e.actor), client), e)
			check.NoError(t, "Audit", err)
		}
		_ = client.Close(ctx) // it reports the dead letters
		m := must(retention.New(log))
		switch tenant {
		case "held":
			must(m.PlaceHold(ctx, "C-1", retention.Scope{Subject: "ADA@example.com"}, "subpoena"))
		case "pending":
			must(m.Erase(ctx, retention.Request{Subject: "adA@example.com", Reason: "asked", Grace: retention.Day}))
		}
		check.NoError(t, "Close", log.Close(ctx))
	}
}
