package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit/access"
)

// scopeFacts says which records the report covers.
func (b *builder) scopeFacts() []fact {
	var facts []fact
	add := func(label, value string) { facts = append(facts, fact{Label: label, Value: value}) }

	add("Tenant", cmp.Or(b.grant.Tenant, "the default one"))
	add("Period", formatPeriod(b.query.Since, b.query.Until))
	conditions := b.grant.Conditions(b.query)
	for _, name := range slices.Sorted(maps.Keys(conditions)) {
		if name != "since" && name != "until" {
			add(conditionLabel(name), conditions[name])
		}
	}
	add("Events", strconv.Itoa(b.events))
	if b.imports.Records > 0 {
		add("Imported", fmt.Sprintf("%d of the events, imported %s; their own times are as the imported history gave them",
			b.imports.Records, b.imports.When(time.DateTime)))
	}
	if b.incomplete {
		add("Incomplete", "reading stopped at a damaged record, so every count may be too low")
	}
	return facts
}

// gapFacts says which records the report could not cover.
func (b *builder) gapFacts() []fact {
	var facts []fact
	add := func(label, value string) { facts = append(facts, fact{Label: label, Value: value}) }

	if n := b.removed.Erased; n > 0 {
		add("Erased", fmt.Sprintf("%d more, which are not counted here", n))
	}
	if n := b.removed.Archived; n > 0 {
		add("In an archive", fmt.Sprintf("%d more, which are not counted here; restore them to include them", n))
	}
	if b.Kind == GDPR { // the other counts are of the whole tenant
		add("Not listed", "any record that was erased or purged, since it can no longer be traced to a person")
		if !b.grant.QueryWithRemoved(b.query).Removed {
			add("In an archive", "any record that was moved to one is not listed; restore it to include it")
		}
		if b.hasUnchecked {
			add("Not checked", "archived records of an earlier release, which may have matched; restore them to include them")
		}
		return facts
	}
	if n := b.gaps.Undecided; n > 0 {
		add("Erased or archived", fmt.Sprintf("%d more that may have matched; too little is left of them to tell", n))
	}
	if n := b.gaps.Purged; n > 0 {
		add("Purged", fmt.Sprintf("%d more that may have matched; nothing is left of them to tell", n))
	}
	if n := b.ownGaps.Archived + b.ownGaps.Erased; n > 0 {
		add("The trail's own records", fmt.Sprintf("%d of this period were erased or archived, and are not listed", n))
	}
	return facts
}

func formatPeriod(since, until time.Time) string {
	switch {
	case since.IsZero() && until.IsZero():
		return "all time"
	case since.IsZero():
		return "before " + formatTime(until)
	case until.IsZero():
		return "from " + formatTime(since)
	default:
		return "from " + formatTime(since) + " to before " + formatTime(until)
	}
}

// conditionLabel turns a name such as "resource_type" into "Resource type".
func conditionLabel(name string) string {
	name = strings.Replace(name, "resource_", "resource ", 1)
	return strings.ToUpper(name[:1]) + name[1:]
}

// provenanceFacts says who made the report, why, and under which rules.
func (b *builder) provenanceFacts(req access.Request) []fact {
	level := "the originals"
	if !b.grant.Elevated() {
		level = "redacted by the policy " + b.grant.Policy
	}
	if b.Kind == GDPR { // who made it is staff, and a purpose may name a legal case
		return []fact{{Label: "Values", Value: level}, {Label: "Made", Value: formatTime(b.Created)}}
	}
	facts := []fact{
		{Label: "Values", Value: level},
		{Label: "Made", Value: formatTime(b.Created) + " by " + req.Principal.ID},
		{Label: "Approved by", Value: b.grant.Approver},
		{Label: "Purpose", Value: req.Purpose},
		{Label: "Legal basis", Value: req.LegalBasis},
		{Label: "Region", Value: b.region},
		{Label: "Profiles", Value: strings.Join(b.grant.Rules.Names, ", ")},
	}
	return slices.DeleteFunc(facts, func(f fact) bool { return f.Value == "" })
}
