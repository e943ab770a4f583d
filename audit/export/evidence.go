package export

import (
	"context"
	"encoding/json"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/termtext"
)

// Evidence writes a bundle for an assessor, as [Write] does. Its settings.json
// has the settings in force, how much history was imported and when, and the
// result of verifying the log. Its rows are the log's own records of the last 30 days (reads, refusals, approvals, exports,
// erasures), and every profile, retention policy and hold, however old.
func Evidence(ctx context.Context, reader *access.Reader, req access.Request, dir string, opts ...Option) (*Manifest, error) {
	since := time.Now().UTC().AddDate(0, 0, -30)
	t := &task{
		kind:         "evidence",
		query:        audit.Query{Name: ledger.OwnNamePrefix + "*"},
		include:      func(h *record.Header) bool { return h.Kind == record.Standing || !h.Time.Before(since) },
		includeText:  "since " + since.Format(time.RFC3339) + ", and every profile, policy and hold",
		withSettings: true,
	}
	return writeBundle(ctx, reader, req, dir, t, opts)
}

const settingsName = "settings.json"

// settings is the content of settings.json.
type settings struct {
	Tenant    string           `json:"tenant"`
	Profile   ruleset.Rules    `json:"profile"`
	Retention retention.Policy `json:"retention"`
	Holds     []holdInForce    `json:"holds_in_force"`
	Key       string           `json:"current_key"`

	// Imported is the history in the whole log that was not audited as it happened.
	Imported ledger.Imports `json:"imported"`

	// A process has these of its own, and they are not in the log.
	Process struct {
		Roles     map[string][]string `json:"roles"`
		Redaction string              `json:"redaction_policy"`
		SealEvery ruleset.Duration    `json:"seal_every"`
	} `json:"exporting_process"`

	Verification struct {
		OK       bool              `json:"ok"`
		Logs     []audit.LogReport `json:"logs"`
		Problems []audit.Problem   `json:"problems,omitempty"`
	} `json:"verification"`
}

// A holdInForce leaves out the scope, which names people.
type holdInForce struct {
	ID     string    `json:"id"`
	Case   string    `json:"case"`
	Placed time.Time `json:"placed"`
}

// writeSettings writes settings.json, and returns its entry for the manifest.
func writeSettings(ctx context.Context, g *grant.Grant, dir *bundleDir) (File, error) {
	s := settings{
		Tenant:  g.Tenant,
		Profile: g.Rules,
		Holds:   []holdInForce{},
		Key:     g.Log.Ring().Set().Current().ID.String(),
	}
	s.Process.Roles = g.Roles
	s.Process.Redaction = g.Policy
	s.Process.SealEvery = ruleset.Duration(g.Log.SealInterval())
	if err := s.addRetention(ctx, g); err != nil {
		return File{}, err
	}
	if err := s.addVerification(ctx, g); err != nil {
		return File{}, err
	}
	var err error
	s.Imported, err = importsInLog(ctx, g)
	if err != nil && s.Verification.OK { // or else it stopped at damage that the verification lists
		return File{}, err
	}
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return File{}, err
	}
	return dir.writeFile(settingsName, append(termtext.AppendJSON(nil, text), '\n'))
}

// addRetention fills in the retention policy and the holds in force.
func (s *settings) addRetention(ctx context.Context, g *grant.Grant) error {
	manager, err := retention.New(g.AuditLog())
	if err != nil {
		return err
	}
	s.Retention, err = manager.Policy(ctx)
	if err != nil {
		return err
	}
	holds, err := manager.Holds(ctx)
	if err != nil {
		return err
	}
	for _, h := range holds {
		if h.InForce() {
			s.Holds = append(s.Holds, holdInForce{ID: h.ID, Case: h.Case, Placed: h.Placed.At})
		}
	}
	return nil
}

// addVerification verifies the log. Problems in it are evidence too, and no error here.
func (s *settings) addVerification(ctx context.Context, g *grant.Grant) error {
	report, err := g.AuditLog().Verify(ctx, audit.WithTenant(g.Tenant))
	if err != nil && len(report.Problems) == 0 {
		return err
	}
	s.Verification.OK = err == nil
	s.Verification.Logs = report.Logs
	s.Verification.Problems = report.Problems
	return nil
}
