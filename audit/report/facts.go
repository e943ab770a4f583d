package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/audit/access"
)

// scope says which records the report covers.
func (b *builder) scope() []fact {
	facts := []fact{{"Tenant", cmp.Or(b.Tenant, "the default one")}}
	switch since, until := b.query.Since, b.query.Until; {
	case since.IsZero() && until.IsZero():
		facts = append(facts, fact{"Period", "all time"})
	case since.IsZero():
		facts = append(facts, fact{"Period", "before " + when(until)})
	case until.IsZero():
		facts = append(facts, fact{"Period", "from " + when(since)})
	default:
		facts = append(facts, fact{"Period", "from " + when(since) + " to before " + when(until)})
	}
	conditions := b.Conditions(b.query)
	for _, name := range slices.Sorted(maps.Keys(conditions)) {
		if name != "since" && name != "until" {
			facts = append(facts, fact{strings.ToUpper(name[:1]) + strings.Replace(name, "resource_", "resource ", 1)[1:], conditions[name]})
		}
	}
	if facts = append(facts, fact{"Events", strconv.Itoa(b.events)}); b.stopped {
		facts = append(facts, fact{"Incomplete", "reading stopped at a damaged record, so every count may be too low"})
	}
	if b.gaps.Erased > 0 {
		facts = append(facts, fact{"Erased", fmt.Sprintf("%d more, which are not counted here", b.gaps.Erased)})
	}
	if b.gaps.Archived > 0 {
		facts = append(facts, fact{"In an archive", fmt.Sprintf("%d more, which are not counted here; restore them to include them", b.gaps.Archived)})
	}
	return facts
}

// provenance says who made the report, why, and under which rules.
func (b *builder) provenance(req access.Request) []fact {
	level := "the originals"
	if !b.Elevated() {
		level = "redacted by the policy " + b.Policy
	}
	return slices.DeleteFunc([]fact{
		{"Values", level}, {"Made", when(b.Created) + " by " + req.Principal.ID}, {"Approved by", b.Approver}, {"Purpose", req.Purpose},
		{"Legal basis", req.LegalBasis}, {"Region", b.region}, {"Profiles", strings.Join(b.Rules.Names, ", ")},
	}, func(f fact) bool { return f.Value == "" })
}
