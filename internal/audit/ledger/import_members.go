package ledger

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// A memberType is what a member of one of the envelope's objects holds.
type memberType int

const (
	textMember memberType = iota // or a number
	textListMember
	actorMember
)

// The members of the envelope's objects. No query, report or erasure would see any other.
var (
	actorMembers = map[string]memberType{
		"type":         textMember,
		"id":           textMember,
		"email":        textMember,
		"roles":        textListMember,
		"impersonator": actorMember,
	}
	envelopeObjects = map[string]map[string]memberType{
		"actor":  actorMembers,
		"client": {"address": textMember, "user_agent": textMember},
		"audit":  {"seq": textMember, "imported": textMember}, // where it stood in the log that it comes from
	}
)

// checkMembers refuses an object of the envelope that has a repeated, unknown or mistyped member.
func checkMembers(path string, object snapshot.Value, known map[string]memberType) error {
	var seen []string
	for member := range object.Members() {
		key := member.Key()
		memberPath := path + "." + snapshot.ShowKey(key)
		want, isKnown := known[key]
		if !isKnown {
			return fmt.Errorf(`%q would be lost; use one of %s, or move it into "payload"`,
				memberPath, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		if slices.Contains(seen, key) {
			return repeatedKeyError(memberPath)
		}
		seen = append(seen, key)
		if err := want.check(memberPath, member); err != nil {
			return err
		}
	}
	return nil
}

// check refuses a value that is neither null nor of type t.
func (t memberType) check(path string, v snapshot.Value) error {
	switch {
	case v.Kind() == snapshot.Null:
		return nil
	case t == actorMember && v.Kind() == snapshot.Object:
		return checkMembers(path, v, actorMembers)
	case t == actorMember:
		return fmt.Errorf(`%q must be an object, such as {"id":"u-17"}`, path)
	case t == textMember && !isScalar(v):
		return fmt.Errorf("%q must be text", path)
	case t == textListMember && !isListOfScalars(v):
		return fmt.Errorf("%q must be a list of texts", path)
	}
	return nil
}

func isListOfScalars(v snapshot.Value) bool {
	for item := range v.Members() {
		if !isScalar(item) {
			return false
		}
	}
	return v.Kind() == snapshot.Array
}

func repeatedKeyError(path string) error { return fmt.Errorf("%q is given twice; keep one", path) }
