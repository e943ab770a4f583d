package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/textfile"
	"github.com/e11y-go/e11y/keys"
)

func (a *auditFlags) checkpointCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "checkpoint",
		Short: "Print a signed checkpoint of the log, to keep somewhere else",
		Args:  cobra.NoArgs,
		Long: `Print a signed checkpoint that covers all of one tenant's log, and make it if there is none.
Keep it where whoever holds the store cannot write, for "e11y audit verify --checkpoint".`,
		Example: "  e11y audit checkpoint --store audit.db --keys keys.json >> /mnt/elsewhere/kept.txt",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
				c, err := log.Checkpoint(ctx)
				if err != nil {
					return err
				}
				if a.json {
					root := c.Root()
					fields := map[string]any{"tenant": c.Tenant(), "size": c.Size(), "root": root[:], "note": c}
					return printJSON(cmd.OutOrStdout(), fields)
				}
				_, err = fmt.Fprint(cmd.OutOrStdout(), c)
				return err
			})
		},
	}
}

func (a *auditFlags) proveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "prove ID",
		Short: "Print, as JSON, the proof that an event is in the log",
		Args:  cobra.ExactArgs(1),
		Long: "Print, as JSON, the proof that an event is in the log. It holds no personal data.\n" +
			"A checkpoint is made if none covers the record yet.",
		Example: "  e11y audit prove 019bb1c2-7c40-7d1e-9a3b-5f0e8c6d2a41 > proof.json",
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
				proof, err := log.Prove(ctx, args[0])
				if err != nil {
					return err
				}
				return printJSON(cmd.OutOrStdout(), proof)
			})
		},
	}
}

func (a *auditFlags) verifyProofCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify-proof FILE",
		Short: "Check a proof with the public keys alone: no store, no secret",
		Args:  cobra.ExactArgs(1),
		Long: `Check what "e11y audit prove" printed, with the public keys alone: no store, no secret.
It also takes the audit API's proof that a log has only grown between two checkpoints.
A FILE of - is standard input.`,
		Example: "  e11y audit verify-proof proof.json --public-key public.txt",
	}
	keyFile := cmd.Flags().String("public-key", "", publicKeyUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *keyFile == "" {
			return usagef("name the public keys with --public-key")
		}
		public, err := parseFile(cmd, *keyFile, keys.ParsePublic)
		if err != nil {
			return err
		}
		proof, err := parseFile(cmd, args[0], parseProof)
		if err != nil {
			return err
		}
		if proof.isConsistency() {
			consistency := &audit.ConsistencyProof{Older: proof.Older, Newer: proof.Newer, Path: proof.Path}
			return a.verifyConsistency(cmd, consistency, public)
		}
		return a.verifyInclusion(cmd, &proof.Proof, public)
	}
	return cmd
}

func (a *auditFlags) verifyInclusion(cmd *cobra.Command, proof *audit.Proof, public *keys.Public) error {
	h, err := proof.Verify(public)
	if err != nil {
		return err
	}
	if a.json {
		return printJSON(cmd.OutOrStdout(), h)
	}
	printLinef(cmd, "Proven:     event %s (%s, %s) is record %d of %d in the log of %s.",
		h.ID, h.Name, h.Time.Format(time.RFC3339Nano), h.Seq, proof.Checkpoint.Size(), tenantName(h.Tenant))
	if h.Imported {
		printLinef(cmd, "Proven:     it was imported at %s.", h.Stored.Format(time.RFC3339))
		printLinef(cmd, "Not proven: that it happened at its time: the log has known it only since the import.")
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), "Not proven: what its payload says, which a proof does not reveal.")
	return err
}

func (a *auditFlags) verifyConsistency(cmd *cobra.Command, proof *audit.ConsistencyProof, public *keys.Public) error {
	if err := proof.Verify(public); err != nil {
		return err
	}
	tenant := proof.Newer.Tenant()
	if a.json {
		fields := map[string]any{"ok": true, "tenant": tenant, "older": proof.Older.Size(), "newer": proof.Newer.Size()}
		return printJSON(cmd.OutOrStdout(), fields)
	}
	printLinef(cmd, "Proven:     the log of %s has only grown from its checkpoint of size %d to that of size %d.",
		tenantName(tenant), proof.Older.Size(), proof.Newer.Size())
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "Not proven: that the older checkpoint is the one that you kept: compare them.")
	return err
}

// An anyProof is an [audit.Proof] or an [audit.ConsistencyProof], which have the path in common.
type anyProof struct {
	audit.Proof
	Older audit.Checkpoint `json:"older"`
	Newer audit.Checkpoint `json:"newer"`
}

func (p *anyProof) isConsistency() bool { return p.Older.Size() > 0 || p.Newer.Size() > 0 }

func parseProof(text []byte) (*anyProof, error) {
	invalid := func(cause error) (*anyProof, error) {
		return nil, fmt.Errorf("it is not a proof as `e11y audit prove` and the audit API give them: %w", cause)
	}
	text, err := textfile.ReadAll(bytes.NewReader(text), 1<<20)
	if err != nil {
		return invalid(err)
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return invalid(errors.New("it is empty"))
	}
	proof := new(anyProof)
	if err := json.Unmarshal(text, proof); err != nil {
		return invalid(err)
	}
	switch {
	case proof.isConsistency() && proof.Header != nil:
		return invalid(errors.New("it mixes the proof of a record with that of two checkpoints"))
	case proof.isConsistency() && min(proof.Older.Size(), proof.Newer.Size()) == 0:
		return invalid(errors.New("it lacks one of its two checkpoints"))
	case !proof.isConsistency() && (proof.Header == nil || proof.Checkpoint.Size() == 0):
		return invalid(errors.New("it has no header or no checkpoint"))
	}
	return proof, nil
}
