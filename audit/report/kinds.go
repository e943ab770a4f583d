package report

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/period"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

func (b *builder) loadRetention(ctx context.Context) (*retention.Manager, retention.Policy, error) {
	manager, err := retention.New(b.grant.AuditLog())
	if err != nil {
		return nil, retention.Policy{}, err
	}
	policy, err := manager.Policy(ctx)
	return manager, policy, err
}

// describeRetention says how long the events of a group are kept.
func describeRetention(policy retention.Policy, g *group) string {
	var rules pattern.Table[retention.Rule]
	for _, rule := range policy.Rules {
		_ = rules.Add(rule.Name, rule) // package retention has checked it
	}
	text := "no deletion is switched on"
	if rule, found := rules.Lookup(g.name); found && policy.Enabled {
		text = fmt.Sprintf("%s, then %s", rule.Keep, describeRemoval(rule))
	}

	minRetention := g.retention
	for _, minimum := range policy.Minimums {
		names, _ := pattern.Parse(minimum.Name) // likewise
		if names.Match(g.name) {
			minRetention = max(minRetention, time.Duration(minimum.Keep))
		}
	}
	if minRetention > 0 {
		text += "; by law at least " + period.Format(minRetention)
	}
	return text
}

// describeRemoval says what a rule does with a record once it is due.
func describeRemoval(rule retention.Rule) string {
	switch rule.Mode {
	case retention.Purge:
		return "purged"
	case retention.Tombstone:
		return "tombstoned"
	case retention.Archive:
		if rule.Total > 0 {
			return "archived, and destroyed at " + rule.Total.String()
		}
		return "archived for good"
	default:
		return ""
	}
}

// fillPeriodReport fills the SOX report.
func (b *builder) fillPeriodReport(ctx context.Context) error {
	byName := tally{}
	byActor := tally{}
	byOutcome := tally{}
	columns := []string{"No.", "Time", "Event", "Actor", "Resource", "Outcome", "Details"}
	denied := b.newEventTable("Denied actions", columns...)
	impersonated := b.newEventTable("Actions under impersonation", columns...)
	records := b.newEventTable("All events", columns...)
	err := b.eachEvent(ctx, nil, func(r *audit.Record) {
		byName.count(r.Name, r)
		byActor.count(actorOf(r), r)
		if r.Outcome != "" {
			byOutcome.count(ledger.CanonicalOutcome(r.Outcome), r)
		}
		row := []string{seqOf(r), timeOf(r), r.Name, actorOf(r), resourcesOf(r), r.Outcome, detailsOf(r)}
		records.addEvent(r, row...)
		if isDenial(r) {
			denied.addEvent(r, row...)
		}
		if r.Event.Actor().Impersonator != nil {
			impersonated.addEvent(r, row...)
		}
	})
	if err != nil {
		return err
	}

	controls := b.newTable("Changes to this trail's controls, removals and exports",
		"No.", "Time", "What", "By", "Reason", "Details")
	err = b.eachOwnRecord(ctx, func(name string, r *audit.Record) {
		if isControlChange(name) {
			controls.add(seqOf(r), timeOf(r), name, actorOf(r), r.Reason, detailsOf(r, "reason", "purpose"))
		}
	})
	if err != nil {
		return err
	}

	b.Facts = []fact{
		{Label: "Denied", Value: denied.total()},
		{Label: "Under impersonation", Value: impersonated.total()},
		{Label: "Outcomes", Value: describeOutcomes(byOutcome)},
	}
	b.addTables(
		b.summaryTable("Activity by event", "Event", byName),
		b.summaryTable("Activity by actor", "Actor", byActor),
		denied, impersonated, controls, records,
	)
	return nil
}

// describeOutcomes counts the most frequent outcomes, so that a refusal in other words than "deny" shows too.
func describeOutcomes(byOutcome tally) string {
	const maxListed = 20
	var parts []string
	for _, g := range byOutcome.groups() {
		if len(parts) == maxListed {
			parts = append(parts, fmt.Sprintf("and %d others", len(byOutcome)-maxListed))
			break
		}
		parts = append(parts, fmt.Sprintf("%s: %d", g.name, g.events))
	}
	return cmp.Or(strings.Join(parts, ", "), "none recorded")
}

// isControlChange reports whether one of the log's own records belongs in the SOX report.
func isControlChange(name string) bool {
	if strings.HasPrefix(name, "access.") {
		return name == "access.approval.given"
	}
	return name != "hold.names"
}

// readActions are those that give out what records hold.
var readActions = []access.Action{access.Read, access.Decisions, access.Reveal, access.Export, access.Download}

// fillAccessLog fills the HIPAA report.
func (b *builder) fillAccessLog(ctx context.Context) error {
	byUser := tally{}
	accesses := b.newEventTable("Accesses",
		"No.", "Time", "User", "Address", "Action", "Patient", "Resource", "Outcome", "Reason")
	concernsData := func(r *audit.Record) bool { return len(r.Subjects) > 0 || len(r.Resources) > 0 }
	err := b.eachEvent(ctx, concernsData, func(r *audit.Record) {
		byUser.count(actorOf(r), r)
		accesses.addEvent(r, seqOf(r), timeOf(r), actorOf(r), r.Event.Client().Address, r.Name,
			b.patientsOf(r), resourcesOf(r), r.Outcome, r.Reason)
	})
	if err != nil {
		return err
	}

	reads := b.newRequestTable("Requests to read this trail that could reach these records")
	patientHash := filter.Hash(b.grant.Log.Ring(), b.grant.Tenant, b.query.Subject)
	err = b.eachOwnRecord(ctx, func(name string, r *audit.Record) {
		action := access.Action(payloadText(r, "action"))
		if !isRequest(name) || !slices.Contains(readActions, action) {
			return
		}
		subjectHash := payloadText(r, "query.subject")
		aboutAnotherPatient := b.query.Subject != "" && subjectHash != "" && subjectHash != patientHash
		if !aboutAnotherPatient {
			addRequest(reads, r)
		}
	})
	if err != nil {
		return err
	}

	b.Facts = []fact{{Label: "Counted", Value: "the events that name a subject or a resource"}}
	b.addTables(b.summaryTable("Accesses by user", "User", byUser), accesses, reads)
	return nil
}

// patientsOf returns a record's subjects. A report on one patient names no other.
func (b *builder) patientsOf(r *audit.Record) string {
	if b.query.Subject == "" || len(r.Subjects) < 2 {
		return strings.Join(r.Subjects, ", ")
	}
	patient := "this patient" // whose id is redacted
	if i := slices.IndexFunc(r.Subjects, b.isSubject); i >= 0 {
		patient = r.Subjects[i]
	}
	return fmt.Sprintf("%s and %d more", patient, len(r.Subjects)-1)
}

// isRequest reports whether one of the log's own records is that of a request which was allowed or refused.
func isRequest(name string) bool {
	return strings.HasPrefix(name, "access.") && !strings.HasPrefix(name, "access.approval.")
}

// newRequestTable returns a table for addRequest.
func (b *builder) newRequestTable(title string) *tableBuilder {
	return b.newTable(title, "No.", "Time", "Who", "Action", "Purpose", "Result")
}

func addRequest(t *tableBuilder, r *audit.Record) {
	action := cmp.Or(payloadText(r, "details.kind"), payloadText(r, "action"), "export of a subject")
	if payloadText(r, "elevated") == "true" {
		action += ", of originals"
	}
	result := "allowed"
	if why := payloadText(r, "refusal"); why != "" {
		result = "refused: " + why
	} else if approver := payloadText(r, "approver"); approver != "" {
		result = "approved by " + approver
	}
	t.add(seqOf(r), timeOf(r), actorOf(r), action, r.Reason, result)
}

// fillMonthlyReport fills the report of retention and re-identifications.
func (b *builder) fillMonthlyReport(ctx context.Context) error {
	// It lists no event, but counts and charts them.
	if err := b.eachEvent(ctx, nil, func(*audit.Record) {}); err != nil {
		return err
	}
	_, policy, err := b.loadRetention(ctx)
	if err != nil {
		return err
	}

	removals := b.newTable("Removals", "No.", "Time", "What", "Records", "By", "Reason")
	changes := b.newTable("Changes to policies, profiles and holds", "No.", "Time", "What", "By", "Reason", "Details")
	revealed := b.newTable("Re-identifications", "No.", "Time", "Who", "Of", "Purpose", "Approved by")
	originals := b.newRequestTable("Reads and exports of originals")
	refused := b.newRequestTable("Refused requests")
	removed := map[string]int64{} // by the name of the record that says so
	err = b.eachOwnRecord(ctx, func(name string, r *audit.Record) {
		family, _, _ := strings.Cut(name, ".")
		switch {
		case family == "retention", name == "erasure.completed":
			records, _ := payloadOf(r).Member("records").Int()
			removed[name] += records
			removals.add(seqOf(r), timeOf(r), name, strconv.FormatInt(records, 10), actorOf(r), r.Reason)
		case family == "policy", family == "profile", name == "hold.placed", name == "hold.released":
			changes.add(seqOf(r), timeOf(r), name, actorOf(r), r.Reason, detailsOf(r, "reason"))
		case name == "access.revealed":
			revealed.add(seqOf(r), timeOf(r), actorOf(r), payloadText(r, "details.of"), r.Reason, payloadText(r, "approver"))
		case name == "access.elevated", name == "subject.exported":
			addRequest(originals, r)
		case name == "access.refused":
			addRequest(refused, r)
		}
	})
	if err != nil {
		return err
	}

	removedText := fmt.Sprintf("%d purged, %d tombstoned, %d archived, %d erased on request",
		removed["retention.purged"], removed["retention.tombstoned"], removed["retention.archived"], removed["erasure.completed"])
	b.Facts = []fact{
		{Label: "Removed this month", Value: removedText},
		{Label: "Re-identifications", Value: revealed.total()},
		{Label: "Reads of originals", Value: originals.total()},
		{Label: "Refused requests", Value: refused.total()},
	}
	b.addTables(b.policyTable(policy), removals, changes, revealed, originals, refused)
	return nil
}

// policyTable lists the rules and minimums of a retention policy.
func (b *builder) policyTable(policy retention.Policy) *tableBuilder {
	t := b.newTable(fmt.Sprintf("Retention in force today (version %d)", policy.Version), "Events", "Kept", "Then")
	for _, rule := range policy.Rules {
		then := describeRemoval(rule)
		if !policy.Enabled {
			then += ", were deletion switched on"
		}
		t.add(rule.Name, rule.Keep.String(), then)
	}
	for _, minimum := range policy.Minimums {
		t.add(minimum.Name, "at least "+minimum.Keep.String(), "a minimum under "+minimum.Reason)
	}
	return t
}
