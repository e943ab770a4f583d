package access_test

import (
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// removedByRetention stands for a run of a release whose policies could remove any record of access.
var removedByRetention = ledger.DefineOwn[struct{}]("retention.test", record.Removal)

func TestAnApprovalWorksOnceWhateverIsRemoved(t *testing.T) {
	for name, parts := range map[string]record.Parts{"purged": record.Purge, "erased": record.Erase, "archived": record.Archive} {
		t.Run(name, func(t *testing.T) {
			ctx, f, reader := setUp(t, dualControl)
			remove := func(seqs ...uint64) {
				t.Helper()
				must(f.Checkpoint(ctx))
				draft := must(removedByRetention.Draft(ctx, f.Ledger(), struct{}{}))
				check.NoError(t, "Remove", f.Ledger().Update(ctx, "acme", func(tx *ledger.Tx) error {
					_, err := tx.Remove(draft, parts, seqs)
					return err
				}))
			}
			ann := requestBy("ann", access.Administer)
			bob := requestBy("bob", access.Administer)
			_, err := reader.Authorize(ctx, ann, placeHold)
			ann.Approval = must(reader.Approve(ctx, bob, approvalID(t, err))).ID

			remove(1, 2)
			_, err = reader.Authorize(ctx, ann, placeHold)
			check.NoError(t, "Authorize after older records were removed", err)

			remove(f.Seqs(ctx, audit.Query{Name: "e11y.audit.access.approval.used"})...)
			_, err = reader.Authorize(ctx, ann, placeHold)
			check.ErrorContains(t, "Authorize again", err, "has been used")
			check.Equal(t, "open approvals", len(must(reader.Approvals(ctx, bob))), 0)
		})
	}
}

func TestRetentionTakesASecondPersonIfAProfileSaysSo(t *testing.T) {
	ctx, f, reader := setUp(t)
	ann := access.Request{Principal: access.Operator()}
	op := access.Operation{Action: access.Manage, Retention: true, Details: map[string]string{"lift": "minimums"}}
	_, err := reader.Authorize(ctx, ann, op)
	check.NoError(t, "Authorize with no profile", err)
	check.Equal(t, "records in the log", newest(ctx, f).Seq, 20)

	must(compliance.Adopt(ctx, f.Log, compliance.Profile{}.Harden(compliance.WithDualRetention()), "a test"))
	_, err = reader.Authorize(ctx, ann, op)
	ann.Approval = must(reader.Approve(ctx, requestBy("bob", access.Administer), approvalID(t, err))).ID
	_, err = reader.Authorize(ctx, ann, op)
	check.NoError(t, "Authorize once approved", err)

	op.Action = access.Hold
	_, err = reader.Authorize(ctx, ann, op)
	check.ErrorIs(t, "Authorize with another action", err, access.ErrInvalid)
}
