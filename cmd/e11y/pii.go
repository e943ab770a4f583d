package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

func piiCommand() *cobra.Command {
	return groupCommand("pii", "Work with the values that PII rules have replaced", piiHashCommand(), piiRevealCommand())
}

func piiHashCommand() *cobra.Command {
	var flags keyFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "hash [VALUE...]",
		Short: `Print what pii:"hash" makes of a value, to search for it`,
		Long: `Print what pii:"hash" makes of each value, one a line. With no value, those on
standard input are hashed, one a line, which keeps them out of the shell's history.`,
		Example: `  grep "$(e11y pii hash --keys keys.json jo@example.com)" events.jsonl`,
	}
	flags.registerKeys(cmd)
	flags.registerTenant(cmd, "the `tenant` whose hash is wanted")
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	cmd.RunE = func(cmd *cobra.Command, values []string) error {
		tenant, _ := flags.chosenTenant(cmd)
		ring, err := flags.loadRing(cmd.Context())
		if err != nil {
			return err
		}
		format := "%s\n"
		if asJSON {
			format = `{"hash":"%s"}` + "\n"
		}
		return eachValue(cmd, values, func(value string) error {
			// In another encoding it has another hash, and the search would find nothing.
			if !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
				return errors.New("the value is not UTF-8; convert it, or save the file as UTF-8")
			}
			hash, err := pii.Hash(ring, tenant, value)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), format, hash)
			return err
		})
	}
	return cmd
}

func piiRevealCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reveal [TEXT...]",
		Short: "Print the value behind a token, a pseudonym or an encrypted field, and record that you did",
		Long: `Print the value behind each token, pseudonym or encrypted field, one a line. With none
given, those on standard input are read. Each is first recorded in the audit log.`,
		Example: "  e11y pii reveal --store audit.db --keys keys.json --purpose 'security: incident 88' psn_5f0c…",
	}
	a := new(auditFlags)
	req := requestFlags(cmd)
	cmd.Flags().StringVar(&a.store, "store", "", storeUsage)
	cmd.Flags().BoolVar(&a.json, "json", false, jsonUsage)
	a.registerKeys(cmd)
	a.registerTenant(cmd, "the `tenant` whose value it is")
	cmd.RunE = func(cmd *cobra.Command, texts []string) error {
		if err := requireFlags(cmd, "purpose"); err != nil {
			return err
		}
		req.Principal = access.Operator()
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			_, named := a.chosenTenant(cmd)
			noLogErr := requireLog(ctx, log, named)
			reader, err := access.New(log)
			if err != nil {
				return err
			}
			return eachValue(cmd, texts, func(text string) error {
				text = strings.Trim(text, ` "`)
				// A tenant may have tokens and no log yet, so only a value of its own starts one.
				if noLogErr != nil && !isTenantsValue(ctx, log, text) {
					return errors.Join(pii.ErrNotFound, noLogErr)
				}
				noLogErr = nil
				value, err := reader.Reveal(ctx, *req, text)
				if err != nil {
					return explainRequestError(ctx, cmd, err)
				}
				if a.json {
					return printJSON(cmd.OutOrStdout(), map[string]string{"text": text, "value": value})
				}
				printLinef(cmd, "%s", value)
				return nil
			})
		})
	}
	return cmd
}

// isTenantsValue reports whether text is a token, a pseudonym or an encrypted field of the context's tenant.
func isTenantsValue(ctx context.Context, log *audit.Log, text string) bool {
	l := ledgerOf(log)
	tenant := event.TenantFrom(ctx)
	if _, err := pii.Decrypt((*keys.Ring)(l.Ring()), tenant, text); err == nil {
		return true
	}
	_, err := pii.Reveal(ctx, ledger.NewVault(l.DB(), l.Ring()), tenant, text)
	return err == nil
}
