package main

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/event/pattern"
)

// queryFlags holds the flags that choose records.
type queryFlags struct {
	name     string
	actor    string
	subject  string
	outcome  string
	resource string
	since    string
	until    string
	fields   []string
}

func (f *queryFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.name, "name", "", "an event's name, or a `pattern` such as 'order.*'")
	flags.StringVar(&f.actor, "actor", "", "the `id` or email of the actor or of an impersonator")
	flags.StringVar(&f.subject, "subject", "", "the `id` of whose data it is")
	flags.StringVar(&f.outcome, "outcome", "", "the `outcome`, such as allow or deny, in any case")
	flags.StringVar(&f.resource, "resource", "", "a resource as `TYPE/ID`, or TYPE alone")
	flags.StringVar(&f.since, "since", "",
		"from this `time` on: 2026-01-12T10:30:00Z, 2026-01-12 (UTC), or an age such as 36h or 7d")
	flags.StringVar(&f.until, "until", "", "before this `time`")
	flags.StringArrayVar(&f.fields, "field", nil, "a value of the payload, as `PATH=VALUE`; may be repeated")
}

// parse returns the query that the flags describe, or a usage error.
func (f *queryFlags) parse() (audit.Query, error) {
	if _, err := pattern.Parse(cmp.Or(f.name, "*")); err != nil {
		return audit.Query{}, usagef("--name: %w", err)
	}
	resourceType, resourceID, hasID := strings.Cut(f.resource, "/")
	if hasID && (resourceType == "" || resourceID == "") {
		return audit.Query{}, usagef("--resource must be TYPE/ID, as in order/o-1, or TYPE alone")
	}
	payload, err := parseFields(f.fields)
	if err != nil {
		return audit.Query{}, err
	}

	since, err := parseTime("--since", f.since)
	if err != nil {
		return audit.Query{}, err
	}
	until, err := parseTime("--until", f.until)
	if err != nil {
		return audit.Query{}, err
	}
	if !until.IsZero() && until.Before(since) {
		return audit.Query{}, usagef("--until is before --since")
	}

	q := audit.Query{
		Name:    f.name,
		Actor:   f.actor,
		Subject: f.subject,
		Outcome: f.outcome,
		Payload: payload,
		Since:   since,
		Until:   until,
	}
	q.Resource.Type = resourceType
	q.Resource.ID = resourceID
	return q, nil
}

// parseFields reads the values of --field, each PATH=VALUE.
func parseFields(fields []string) (map[string]string, error) {
	values := map[string]string{}
	for _, field := range fields {
		path, value, ok := strings.Cut(field, "=")
		if !ok || path == "" {
			return nil, usagef("--field must be PATH=VALUE, as in order_id=o-1")
		}
		if earlier, repeated := values[path]; repeated && earlier != value {
			return nil, usagef("--field gives %s two values, and a record must meet all conditions", path)
		}
		values[path] = value
	}
	return values, nil
}

var timeLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04", time.DateOnly,
}

// parseTime reads a flag's time, which is in UTC unless it has a zone, or an age.
func parseTime(flag, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	normalized := strings.ToUpper(strings.Replace(text, " ", "T", 1))
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, normalized); err == nil {
			return t, nil
		}
	}
	if number, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return time.Now().UTC().AddDate(0, 0, -int(days)), nil
		}
	}
	if age, err := time.ParseDuration(text); err == nil && age > 0 {
		return time.Now().Add(-age), nil
	}
	return time.Time{}, usagef("%s %q is not a time; write 2026-01-12T10:30:00Z, 2026-01-12, 36h or 7d", flag, text)
}
