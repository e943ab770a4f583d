package person_test

import (
	"testing"

	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestCanonical(t *testing.T) {
	for _, tt := range []struct{ name, id, want string }{
		{name: "an email", id: " Ada@Example.COM\n", want: "ada@example.com"},
		{name: "an email with an accent", id: "ZOE\u0308@example.com", want: "zo\u00eb@example.com"},
		{name: "a final sigma", id: "νικος@example.gr", want: "νικοσ@example.gr"},
		{name: "a capital sigma", id: "ΝΙΚΟΣ@example.gr", want: "νικοσ@example.gr"},
		{name: "letters that are no others", id: "ıß@example.com", want: "ıß@example.com"},
		{name: "a UUID", id: "7A1C9E52-3B8D-4F06-A4E7-91D2C05B68F3", want: "7a1c9e52-3b8d-4f06-a4e7-91d2c05b68f3"},
		{name: "almost a UUID", id: "7A1C9E52-3B8D-4F06-A4E7-91D2C05B68FX", want: "7A1C9E52-3B8D-4F06-A4E7-91D2C05B68FX"},
		{name: "a client id", id: "x7Kq@clients", want: "x7Kq@clients"},
		{name: "a handle", id: "@Ada.L", want: "@Ada.L"},
		{name: "a sentence", id: "Ada @ example.com", want: "Ada @ example.com"},
		{name: "any other id", id: " U-1", want: " U-1"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			check.Equal(t, "Canonical", person.Canonical(tt.id), tt.want)
			check.Equal(t, "Canonical again", person.Canonical(tt.want), tt.want)
		})
	}
}

func TestSpellings(t *testing.T) {
	check.DeepEqual(t, "Spellings of an id", person.Spellings("U-1"), []string{"U-1"})
	check.DeepEqual(t, "Spellings of an email", person.Spellings("aDa.l@ex.com"), []string{
		"ada.l@ex.com", "aDa.l@ex.com", "ADA.L@EX.COM", "ada.l@Ex.com",
		"Ada.l@ex.com", "Ada.l@Ex.com", "Ada.L@ex.com", "Ada.L@Ex.com",
	})
}

func TestFromNumber(t *testing.T) {
	for literal, want := range map[string]string{
		"42": "42", "42.0": "42", "4.2E1": "42", "-0": "0", "4.5": "4.5", "1e+21": "1000000000000000000000", "1e999": "1e999",
	} {
		check.Equal(t, "FromNumber of "+literal, person.FromNumber(literal), want)
	}
}

func TestReadList(t *testing.T) {
	for _, tt := range []struct {
		name, id       string
		oneID, manyIDs person.Match
	}{
		{name: "a random UUID", id: "7a1c9e52-3b8d-4f06-a4e7-91d2c05b68f3", oneID: person.Yes, manyIDs: person.No},
		{name: "a numbered UUID", id: "00000000-0000-0000-0000-00000000007a", oneID: person.Yes, manyIDs: person.No},
		{name: "random bytes", id: "7a1c9e52-3b8d-0f06-24e7-91d2c05b68f3", oneID: person.Yes, manyIDs: person.Maybe},
		{name: "small numbers", id: "10020304-0506-0708-090a-0b0c0d0e0f01", oneID: person.Maybe, manyIDs: person.Yes},
		{name: "sorted with a version", id: "14151617-1819-4647-8283-848586878889", oneID: person.Maybe, manyIDs: person.Maybe},
		{name: "a short list", id: "c805c8", oneID: person.Yes, manyIDs: person.Yes},
	} {
		t.Run(tt.name, func(t *testing.T) {
			oneID, manyIDs := person.ReadList(person.ToBytes(tt.id))
			check.Equal(t, "as one id", oneID, tt.oneID)
			check.Equal(t, "as many", manyIDs, tt.manyIDs)
		})
	}
}
