package export

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/statement"
	"github.com/e11y-go/e11y/internal/keyring"
)

// A Manifest is the signed description of a bundle.
type Manifest struct {
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
	Tenant  string    `json:"tenant"`

	By         string `json:"by"`                 // the principal's id
	Approver   string `json:"approver,omitempty"` // if it took a second person
	Purpose    string `json:"purpose"`
	LegalBasis string `json:"legal_basis,omitempty"`
	Region     string `json:"region,omitempty"`

	Format   Format `json:"format"`
	Elevated bool   `json:"elevated"` // the rows are originals

	// RedactionPolicy is the mode and version of the PII policy that the rows have passed.
	RedactionPolicy string `json:"redaction_policy,omitempty"`

	// Query has the conditions by name. Unless the bundle is elevated, those that
	// may be personal are masked.
	Query   map[string]string `json:"query"`
	Through uint64            `json:"through"` // the sequence number at which the query was frozen

	Records uint64 `json:"records"`
	// These matched too, as far as can still be told, and are not in the bundle.
	Erased   uint64 `json:"erased"`
	Archived uint64 `json:"archived"` // restore them to export them
	// These may have matched: too little is left of them to tell.
	Undecided uint64 `json:"undecided,omitempty"` // erased or archived
	Purged    uint64 `json:"purged,omitempty"`

	// Imported says how many of the rows are imported history. The attachment imported.tsv lists them.
	Imported Imports `json:"imported,omitzero"`

	Checkpoint  audit.Checkpoint `json:"checkpoint,omitzero"` // to which the proofs lead
	Chunks      []Chunk          `json:"chunks"`
	Attachments []File           `json:"attachments,omitempty"` // an evidence bundle's settings, or imported.tsv
}

// Imports sums up the records that came from [audit.Log.Import], and were not audited as they happened.
type Imports struct {
	Records uint64    `json:"records"`
	First   time.Time `json:"first,omitzero"` // when the earliest was imported
	Last    time.Time `json:"last,omitzero"`
}

// A Chunk is some rows and their proofs. Each can be verified by itself.
type Chunk struct {
	Records uint64 `json:"records"`
	Rows    File   `json:"rows"`
	Proofs  File   `json:"proofs"`
}

// A File is one file of a bundle.
type File struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`   // in bytes
	SHA256 string `json:"sha256"` // in hex
}

const (
	manifestName     = "manifest.txt"
	maxManifestBytes = 64 << 20
)

var manifestStatement = statement.Kind[Manifest]{Name: "e11y-export", Version: 1}

// files returns every file that m lists.
func (m *Manifest) files() (files []File) {
	for _, c := range m.Chunks {
		files = append(files, c.Rows, c.Proofs)
	}
	return append(files, m.Attachments...)
}

// readSignedManifest returns the text of a bundle's manifest, unverified.
func readSignedManifest(bundle fs.FS) ([]byte, error) {
	file, err := bundle.Open(manifestName)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no %s: this is not a bundle, or is one that was not finished: %w",
			manifestName, fs.ErrNotExist)
	}
	if err != nil {
		return nil, err
	}
	signed, err := io.ReadAll(io.LimitReader(file, maxManifestBytes))
	return signed, errors.Join(err, file.Close())
}

// readManifest returns a bundle's manifest, if one of the keys has signed it.
func readManifest(bundle fs.FS, public *keyring.Public) (m Manifest, err error) {
	signed, err := readSignedManifest(bundle)
	if err != nil {
		return m, err
	}
	m, err = manifestStatement.Open(signed, public)
	if err != nil {
		return m, statement.Explain(manifestName, err)
	}
	return m, nil
}
