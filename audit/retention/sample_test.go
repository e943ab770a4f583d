package retention_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/statement"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/event/uuid"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
)

// The sample was written once. Every later release must read it as it is.
func sample() (proof []byte, public *keys.Public, stated retention.Erasure) {
	const hold = "01a29879-f860-7000-8764-1d652a280cf0"
	proof = must(os.ReadFile("testdata/v1/erasure.txt"))
	stamp := retention.Stamp{At: time.Date(2026, 12, 21, 12, 1, 0, 0, time.UTC), By: "officer", Reason: "request 4411"}
	public = must(keys.ParsePublic(must(os.ReadFile("testdata/v1/public.txt"))))
	return proof, public, retention.Erasure{
		ID:         "01a29879-f860-7000-ba02-b6c6be86da6c",
		Tenant:     "Acme",
		SubjectTag: "8a5327fb51818f1ef286e137167ee8a9",
		State:      retention.Done,
		Requested:  stamp,
		Due:        stamp.At,
		Ended:      stamp,
		Erased:     1,
		ListedIn:   []uint64{15},
		Proof:      string(proof),
		Kept: []retention.Kept{
			{
				Why:     "retained by its event: tax law",
				Until:   time.Date(2036, 12, 16, 12, 0, 0, 0, time.UTC),
				Records: 1,
				Events:  []string{"01a29879-0e00-7000-b82b-ca42160cdf9e"},
			},
			{
				Why:     "legal hold for case 2026-114",
				Hold:    hold,
				Records: 1,
				Events:  []string{"01a29879-0e00-7000-bf87-ca26d1077331"},
			},
			{Why: "vault entries, which held records may refer to", Hold: hold},
		},
		NotReached: []string{
			"Dead letters: no directory of them was given.",
			"Copies that adapters delivered, exports, and backups of the store or of an archive's keys.",
		},
	}
}

func TestTheSampleOfFormat1(t *testing.T) {
	archivertest.InAnyYear(t, func(t *testing.T) {
		proof, public, stated := sample()
		got, err := retention.VerifyErasure(proof, public)
		check.NoError(t, "retention.VerifyErasure", err)
		check.DeepEqual(t, "VerifyErasure", got, stated)
	})
}

// Whatever stands around a proof, nothing passes but what was signed.
func FuzzVerifyErasure(f *testing.F) {
	proof, public, stated := sample()
	f.Add(proof)
	f.Add([]byte("Erased 1 record.\r\n\r\n" + strings.ReplaceAll(string(proof), "\n", "\r\n")))
	f.Add(fmt.Appendf(nil, `{"erased":9,"proof":%q}`, proof))
	f.Fuzz(func(t *testing.T, text []byte) {
		if got, err := retention.VerifyErasure(text, public); err == nil {
			check.DeepEqual(t, "VerifyErasure", got, stated)
		}
	})
}

const newer = "has format 2 and this release reads up to 1; upgrade e11y"

func TestANewerProofIsRefused(t *testing.T) {
	f := newFixture(t, archivertest.SQLite)
	proof := must(statement.Kind[[]int]{Name: "e11y-erasure", Version: 2}.Sign(f.Ledger().Ring(), nil))
	_, err := retention.VerifyErasure(proof, f.Ring.Public())
	check.Equal(t, "VerifyErasure's error", fmt.Sprint(err), "retention: the proof: it "+newer)
}

// A later release's hold may cover records by a condition that this one cannot see.
func TestNothingIsRemovedUnderANewerHold(t *testing.T) {
	f := newFixture(t, archivertest.SQLite)
	added := f.add(testEvent{Name: "a", Subject: "ann", Age: 9 * day})
	m := f.manager()
	f.enable(m, purgeAfterADay)
	const line = `{"time":"2026-01-12T10:30:00Z","name":"e11y.audit.hold.placed","version":2,` +
		`"tenant":"acme","payload":{"name":"b"}}`
	e := must(snapshot.Parse([]byte(line)))
	e.ID = uuid.New(time.Now())
	d := must(f.Ledger().Draft(f.ctx, ledger.Input{Event: e, Kind: record.Standing}))
	err := f.Ledger().Update(f.ctx, "acme", func(tx *ledger.Tx) error {
		_, err := tx.Add(d)
		return err
	})
	check.NoError(t, "adding the newer hold", err)

	_, runErr := m.Run(f.ctx)
	_, eraseErr := m.Erase(f.ctx, retention.Request{Subject: "ann", Reason: "asked"})
	for call, err := range map[string]error{"Run": runErr, "Erase": eraseErr} {
		if !strings.HasSuffix(fmt.Sprint(err), newer) {
			t.Errorf("%s: got error %v, want one that ends with %q", call, err, newer)
		}
	}
	f.wantRemoved(f.Log, added, 0)
}

func TestAProofThatFailsSaysWhy(t *testing.T) {
	proof, public, _ := sample()
	tests := []struct {
		name    string
		text    string
		wantErr string
	}{
		{
			name:    "altered",
			text:    strings.Replace(string(proof), `"erased":1`, `"erased":2`, 1),
			wantErr: "retention: the proof: it was altered",
		},
		{name: "truncated", text: string(proof[:900]), wantErr: "cut short"},
		{name: "in malformed JSON", text: fmt.Sprintf(`{"proof":%q,}`, proof), wantErr: "the JSON around it is malformed"},
		{name: "twice", text: string(proof) + string(proof), wantErr: "more text after its signature"},
		{name: "empty", text: "", wantErr: "no line e11y-erasure/1"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			_, err := retention.VerifyErasure([]byte(test.text), public)
			check.ErrorContains(t, "VerifyErasure", err, test.wantErr)
		})
	}
	_, err := retention.VerifyErasure(proof, must(keys.Generate()).Public())
	check.ErrorIs(t, "retention.VerifyErasure", err, audit.ErrMissingKey)
}
