package retention_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// goneTokens returns, sorted, the labels of those tokens of writeTokens that the vault has lost.
func (p *people) goneTokens() (labels []string) {
	var tokens map[string]string
	check.NoError(p.t, "Unmarshal", json.Unmarshal(must(os.ReadFile(filepath.Join(p.dir, "tokens.json"))), &tokens))
	for label, token := range tokens {
		if !p.reveals(token) {
			labels = append(labels, label)
		}
	}
	slices.Sort(labels)
	return labels
}

func TestLegacyVaultEntriesGoWithTheirOwnSubject(t *testing.T) {
	const doubtful = "single bytes of an id"
	for _, tt := range []struct {
		name, held, subject string
		gone                []string
		notReached          string
	}{
		{name: "one of an id's bytes", subject: "122", gone: []string{"122"}, notReached: doubtful},
		{name: "one of a held id's bytes", held: adaUUID, subject: "28", notReached: doubtful},
		{name: "a zero", subject: "0", notReached: doubtful},
		{name: "the id", subject: adaUUID, gone: []string{"ada", "ada and cy"}, notReached: "those of another id"},
		{name: "the id, shared with a held one", held: "cy", subject: adaUUID, gone: []string{"ada"}},
		{name: "somebody who shares with a held id", held: adaUUID, subject: "cy"},
		{name: "the same bytes in another order", subject: "00000000-0000-0000-0000-000000000201", notReached: doubtful},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			p := openPeople(t, legacyTokens, "tokens")
			m := p.manager()
			if tt.held != "" {
				must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: tt.held}, "why"))
			}
			e := p.eraseAsPreviewed(m, retention.Request{Subject: tt.subject, Reason: "asked"})
			check.DeepEqual(t, "the tokens that are gone", p.goneTokens(), tt.gone)
			check.Contains(t, "NotReached", fmt.Sprint(e.NotReached), tt.notReached)
			archivertest.Verify(t, p.log)
		})
	}
}

func inBothReleasesOfTokens(t *testing.T, test func(t *testing.T, p *people)) {
	current := t.TempDir()
	writeTokens(t, current)
	t.Run("legacy", func(t *testing.T) { test(t, openPeople(t, legacyTokens, "tokens")) })
	t.Run("current", func(t *testing.T) { test(t, openPeople(t, current, "tokens")) })
}

func TestAnActorsEmailLeavesTheVault(t *testing.T) {
	inBothReleasesOfTokens(t, func(t *testing.T, p *people) {
		p.eraseAsPreviewed(p.manager(), retention.Request{Subject: "Yan@example.com", Reason: "asked", AsActor: true})
		check.DeepEqual(t, "the tokens that are gone", p.goneTokens(), []string{"actor"})
		archivertest.Verify(t, p.log)
	})
}

func TestAGreekAddressIsFoundInEitherCase(t *testing.T) {
	for _, subject := range []string{"νικος@example.gr", "ΝΙΚΟΣ@example.gr"} {
		t.Run(subject, func(t *testing.T) {
			inBothReleasesOfTokens(t, func(t *testing.T, p *people) {
				e := must(p.manager().Erase(p.ctx, retention.Request{Subject: subject, Reason: "asked"}))
				check.Equal(t, "Erased", e.Erased, 4)
			})
		})
	}
}
