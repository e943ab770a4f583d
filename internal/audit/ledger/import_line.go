package ledger

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/event/uuid"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// A RoleField gives the value at a path of each imported payload what an e11y tag would.
type RoleField struct {
	Path string
	rule.RoleTag
}

// parseLine turns a line into a record's input. A line is refused if the record would lose any of it.
func (im *importer) parseLine(line []byte) (in Input, err error) {
	if !utf8.Valid(line) {
		return in, errors.New("it is not UTF-8; save the file as UTF-8 or UTF-16")
	}
	var whole snapshot.Tape
	if err := whole.AddJSON(snapshot.Slot{}, line, snapshot.MaxDepth+1); err != nil {
		return in, err
	}
	in.Event, err = snapshot.Parse(normalizeTime(line, whole.Root()))
	if err != nil {
		return in, err
	}
	e := in.Event

	if err := in.readRoles(whole.Root()); err != nil {
		return in, err
	}
	for _, f := range im.config.Fields {
		for _, role := range f.Roles {
			in.addRole(role, f.ResourceType, e.Payload.Root().Get(f.Path))
		}
	}
	if tenant := im.config.Tenant; tenant != nil {
		if e.Tenant != "" && e.Tenant != *tenant {
			return in, fmt.Errorf("it names a tenant, and the import is for %s", describeTenant(*tenant))
		}
		e.Tenant = *tenant
	}

	in.Kind = record.Imported
	in.Origin = importOrigin(&in, whole.Root())
	in.IdempotencyKey = "" // it is in the Origin, which does not expire
	if e.IDText() == "" {
		e.ID = uuid.New(time.Now())
	}
	return in, nil
}

// importOrigin returns what identifies an imported event: its idempotency key,
// or else its id, or else its whole line.
func importOrigin(in *Input, line snapshot.Value) string {
	if in.IdempotencyKey != "" {
		return "key " + in.Event.Def.Name + " " + in.IdempotencyKey
	}
	if id := in.Event.IDText(); id != "" {
		return idOrigin(id)
	}
	return "line " + string(appendCanonical(nil, line))
}

// normalizeTime returns the line with its time in RFC 3339, if that is written as
// databases and other languages do. A time with no zone stays, to be refused.
func normalizeTime(line []byte, object snapshot.Value) []byte {
	written := object.Member("time").Text()
	if _, err := time.Parse(time.RFC3339, written); err == nil {
		return line
	}
	when, ok := parseLooseTime(written)
	if !ok {
		return line
	}

	out := []byte(`{"time":"`)
	out = when.AppendFormat(out, time.RFC3339Nano)
	out = append(out, '"')
	for member := range object.Members() {
		if member.Key() == "time" {
			continue
		}
		out = append(out, ',')
		out = snapshot.AppendQuoted(out, member.Key())
		out = append(out, ':')
		out = member.AppendJSON(out)
	}
	return append(out, '}')
}

// parseLooseTime reads times such as "2019-03-01 10:00:00 +0100" and "2019-03-01 09:00:00 UTC".
func parseLooseTime(text string) (when time.Time, ok bool) {
	text = strings.TrimSpace(text)
	text = strings.Replace(text, " ", "T", 1)
	text = strings.ToUpper(text)
	text = strings.NewReplacer(" ", "", "UTC", "Z").Replace(text)
	for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
		if when, err := time.Parse("2006-01-02T15:04:05"+zone, text); err == nil {
			return when, true
		}
	}
	return time.Time{}, false
}

// roleKeys are the keys that a record's JSON has beyond the event's line.
var roleKeys = map[string]rule.Role{
	"subject":         rule.Subject,
	"subjects":        rule.Subject,
	"resource":        rule.Resource,
	"resources":       rule.Resource,
	"outcome":         rule.Outcome,
	"reason":          rule.Reason,
	"idempotency_key": rule.Idempotency,
}

// readRoles adds the roles among a line's members. It refuses a repeated or unknown key, at any depth of the envelope.
func (in *Input) readRoles(line snapshot.Value) error {
	var keys []string
	for member := range line.Members() {
		key := member.Key()
		if slices.Contains(keys, key) {
			return repeatedKeyError(snapshot.ShowKey(key))
		}
		keys = append(keys, key)
		if known, isObject := envelopeObjects[key]; isObject {
			if err := checkMembers(key, member, known); err != nil {
				return err
			}
		}
		if snapshot.IsLineKey(key) {
			continue
		}
		if err := in.readRole(member); err != nil {
			return err
		}
	}
	return nil
}

// readRole adds the values of a member that is no part of the event's line.
func (in *Input) readRole(member snapshot.Value) error {
	key := member.Key()
	role, known := roleKeys[key]
	if !known {
		return fmt.Errorf(`%q is not a key of an event's line, and would be lost; move it into "payload"`, snapshot.ShowKey(key))
	}
	items := []snapshot.Value{member}
	if member.Kind() == snapshot.Array && role <= rule.Resource {
		items = slices.Collect(member.Members())
	}
	for _, item := range items {
		if item.Kind() == snapshot.Null {
			continue
		}
		if role != rule.Resource {
			if item.Kind() >= snapshot.Object {
				return fmt.Errorf("%q must be text", key)
			}
			in.addRole(role, "", item)
			continue
		}
		resourceType := item.Member("type").Text()
		id := item.Member("id")
		if resourceType == "" || !isScalar(id) || textOf(id) == "" || len(slices.Collect(item.Members())) != 2 {
			return fmt.Errorf(`%q must be like {"type":"order","id":"o-1"}, with no other key`, key)
		}
		in.addRole(role, resourceType, id)
	}
	return nil
}

// addRole gives a role to every scalar in value that is not empty.
func (in *Input) addRole(role rule.Role, resourceType string, value snapshot.Value) {
	for v := range value.All() {
		if isScalar(v) && textOf(v) != "" {
			in.Roles.add(role, resourceType, v, &in.IdempotencyKey)
		}
	}
}

// isScalar reports whether v is present, and is not null, an object or an array.
func isScalar(v snapshot.Value) bool {
	return v.Kind() > snapshot.Null && v.Kind() < snapshot.Object
}
