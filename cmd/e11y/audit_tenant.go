package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A tenantRule says what a verb asks of the tenant that it is run for.
type tenantRule int

const (
	needsLog     tenantRule = iota // the tenant has a log
	startsLog                      // the tenant has a log, or the user named it
	readsNothing                   // as startsLog, with a warning if it has none: the verb says that it found nothing
	allUnlessOne                   // a tenant that the user named has a log; with none named, the verb covers all
	anyTenant                      // the verb is for the whole store, or checks the tenant itself
)

// tenantRules has, by their paths, the verbs whose rule is not needsLog.
var tenantRules = map[string]tenantRule{
	"e11y audit profile adopt":  startsLog,
	"e11y audit retention set":  startsLog,
	"e11y audit erasure list":   readsNothing,
	"e11y audit hold list":      readsNothing,
	"e11y audit profile show":   readsNothing,
	"e11y audit query":          readsNothing,
	"e11y audit retention show": readsNothing,
	"e11y audit verify":         allUnlessOne,
	"e11y audit copy":           anyTenant,
	"e11y audit import":         anyTenant,
	"e11y audit repair":         anyTenant,
	"e11y audit restore":        anyTenant,
	"e11y pii reveal":           anyTenant,
	"e11y serve":                anyTenant,
}

var errNoLog = errors.New("the store has no log")

// checkTenant refuses to run cmd for a tenant that was probably forgotten or mistyped.
func (a *auditFlags) checkTenant(ctx context.Context, cmd *cobra.Command, log *audit.Log) error {
	_, named := a.chosenTenant(cmd)
	allTenants, _ := cmd.Flags().GetBool("all-tenants") // false for a verb without the flag
	rule := tenantRules[cmd.CommandPath()]
	switch {
	case rule == anyTenant, allTenants:
		return nil
	case rule == startsLog && named:
		return nil
	case rule == allUnlessOne && (!named || cmd.Flags().Changed("checkpoint")):
		return nil // against a checkpoint, a missing log is a finding
	}
	err := requireLog(ctx, log, named)
	switch {
	case !named || !errors.Is(err, errNoLog):
		return err
	case rule == readsNothing:
		printError(cmd.ErrOrStderr(), err)
		return nil
	case cmd.CommandPath() == "e11y audit hold place":
		return fmt.Errorf("%w\nTo hold a tenant that has no record yet, first start its log, with deletion off:\n  %s",
			err, auditHint(cmd, event.TenantFrom(ctx), "retention", "set", "--disable", "--reason", "hold"))
	}
	return err
}

// requireLog returns an error that lists the store's tenants, if others have a log and that of ctx has none.
func requireLog(ctx context.Context, log *audit.Log, named bool) error {
	tenant := event.TenantFrom(ctx)
	all, err := ledgerOf(log).Tenants(ctx)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return name == tenant })
	hasLog := len(others) < len(all)
	switch {
	case len(others) == 0:
		return nil
	case named && !hasLog:
		return fmt.Errorf("%w of %s, and so no records; --tenant can be %s", errNoLog, tenantName(tenant), listTenants(others))
	case named, hasLog && !isStrayLog(ctx, log):
		return nil
	case hasLog:
		return fmt.Errorf("the log of the default tenant has no event; name a tenant with --tenant: %s", listTenants(all))
	}
	return fmt.Errorf("%w of the default tenant; name a tenant with --tenant: %s", errNoLog, listTenants(others))
}

// isStrayLog reports whether the tenant's log has nothing but what a verb leaves behind when
// --tenant is forgotten: no event, no policy and no profile.
func isStrayLog(ctx context.Context, log *audit.Log) bool {
	const maxStrayRecords = 1000
	stray := false
	err := ledgerOf(log).View(ctx, event.TenantFrom(ctx), func(v *ledger.View) error {
		if v.Size > maxStrayRecords {
			return nil
		}
		var seen uint64
		for r, err := range v.Find(ledger.Query{}) {
			if err != nil {
				return err
			}
			name, isOwn := strings.CutPrefix(r.Header.Name, ledger.OwnNamePrefix)
			if !isOwn || strings.HasPrefix(name, "policy.") || strings.HasPrefix(name, "profile.") {
				return nil
			}
			seen++
		}
		stray = seen == v.Size // a record that was removed may have been an event
		return nil
	})
	return err == nil && stray // damage is for the verb to report
}

// listTenants returns the first tenants, each as --tenant takes it.
func listTenants(tenants []string) string {
	const maxListed = 20
	var names []string
	for _, tenant := range tenants[:min(len(tenants), maxListed)] {
		name := shellQuote(tenant)
		if tenant == "" {
			name += " (the default one)"
		}
		names = append(names, name)
	}
	list := strings.Join(names, ", ")
	if more := len(tenants) - maxListed; more > 0 {
		list += fmt.Sprintf(` and %d more, which "e11y audit verify" lists`, more)
	}
	return list
}
