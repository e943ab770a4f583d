package export

import (
	"bufio"
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/statement"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/keys"
)

// maxLineBytes limits a row, and a line of proofs.
const maxLineBytes = 80 << 20

// ignoredFiles are what file managers put into any directory that they show.
var ignoredFiles = []string{".DS_Store", "Thumbs.db", "desktop.ini"}

// A Report is what [Verify] found, in sentences for whoever relies on the bundle.
type Report struct {
	Manifest  *Manifest `json:"manifest"`
	Proven    []string  `json:"proven"`
	NotProven []string  `json:"not_proven"`

	// Imported is what the rows' signed headers say, also where the manifest is too old to.
	Imported Imports `json:"imported,omitzero"`
}

// Verify checks a bundle, such as an [os.DirFS] or a zip file's reader, with no
// store and no secret. If one byte of it was changed, or a file was added or
// removed, the error names the file and matches [audit.ErrTampered]. A manifest
// that none of the keys has signed gives [audit.ErrMissingKey].
func Verify(ctx context.Context, bundle fs.FS, public *keys.Public) (*Report, error) {
	if public == nil {
		return nil, packageError(errors.New("there are no public keys; get them from keys.ParsePublic"))
	}
	if bundle == nil {
		return nil, packageError(errors.New("there is no bundle; give one such as os.DirFS(dir)"))
	}
	v := &verifier{bundle: bundle, public: (*keyring.Public)(public), importList: sha256.New()}
	v.importList.Write([]byte(importListHeading))
	if err := v.verify(ctx); err != nil {
		return nil, packageError(err)
	}
	return v.report(), nil
}

// A verifier is the state of one call of Verify.
type verifier struct {
	bundle fs.FS
	public *keyring.Public

	manifest        Manifest
	checkpoint      merkle.Checkpoint // the manifest's, verified
	lastSeq         uint64            // of the row before
	validSignatures uint64            // how many records have a signature that the public keys verify
	ignored         []string          // the files that are no part of the bundle

	imports    ledger.Imports // of the rows so far
	importList hash.Hash      // of the list that those give
}

func altered(file, how string) error {
	return statement.AlteredError("the bundle was altered: " + file + ": " + how)
}

func (v *verifier) verify(ctx context.Context) (err error) {
	v.manifest, err = readManifest(v.bundle, v.public)
	if err != nil {
		return err
	}
	m := &v.manifest
	v.checkpoint, err = merkle.OpenCheckpoint([]byte(m.Checkpoint.String()), v.public.Notes())
	if err != nil {
		return statement.Explain("the manifest's checkpoint", err)
	}
	if err := v.checkListing(); err != nil {
		return err
	}

	var records uint64
	for _, chunk := range m.Chunks {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := v.checkChunk(chunk); err != nil {
			return err
		}
		records += chunk.Records
	}
	for _, file := range m.Attachments {
		if err := v.checkFile(file, func(*bufio.Reader) error { return nil }); err != nil {
			return err
		}
	}
	if records != m.Records || v.lastSeq > m.Through || v.checkpoint.Tenant != m.Tenant {
		return altered(manifestName, "it contradicts its own files")
	}
	return v.checkImports()
}

// checkImports checks what the bundle says of imported rows against their headers. An earlier release says nothing.
func (v *verifier) checkImports() error {
	m := &v.manifest
	i := slices.IndexFunc(m.Attachments, func(f File) bool { return f.Name == importListName })
	if i < 0 && m.Imported.Records == 0 {
		return nil
	}
	if i < 0 || m.Attachments[i].SHA256 != hex.EncodeToString(v.importList.Sum(nil)) {
		return altered(importListName, "it does not list the rows whose headers say that they were imported")
	}
	sameTimes := m.Imported.First.Equal(v.imports.First) && m.Imported.Last.Equal(v.imports.Last)
	if m.Imported.Records != v.imports.Records || !sameTimes {
		return altered(manifestName, "it contradicts "+importListName)
	}
	return nil
}

// checkListing checks that the bundle has no file that the manifest does not list.
func (v *verifier) checkListing() error {
	entries, err := fs.ReadDir(v.bundle, ".")
	if err != nil {
		return err
	}
	listed := map[string]bool{manifestName: true}
	for _, file := range v.manifest.files() {
		listed[file.Name] = true
	}
	for _, entry := range entries {
		name := entry.Name()
		if listed[name] {
			continue
		}
		if !slices.Contains(ignoredFiles, name) || !entry.Type().IsRegular() {
			return altered(name, "the manifest does not list it")
		}
		v.ignored = append(v.ignored, name)
	}
	return nil
}

// checkFile lets checkContent read a file, and then checks the file's hash. If
// both fail it reports the hash, which is the plainer of the two errors.
func (v *verifier) checkFile(want File, checkContent func(*bufio.Reader) error) error {
	file, err := v.bundle.Open(want.Name)
	if errors.Is(err, fs.ErrNotExist) {
		return altered(want.Name, "it is missing")
	}
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it was only read

	sum := sha256.New()
	in := bufio.NewReaderSize(io.TeeReader(io.LimitReader(file, want.Size+1), sum), 64<<10)
	contentErr := checkContent(in)
	if _, err := io.Copy(io.Discard, in); err != nil {
		return fmt.Errorf("%s: %w", want.Name, err)
	}
	if hex.EncodeToString(sum.Sum(nil)) != want.SHA256 {
		return altered(want.Name, "it does not have the hash that the manifest gives; "+
			"an editor, a spreadsheet or Git's line endings can cause that too")
	}
	return contentErr
}

func (v *verifier) checkChunk(c Chunk) error {
	return v.checkFile(c.Rows, func(rows *bufio.Reader) error {
		return v.checkFile(c.Proofs, func(proofs *bufio.Reader) error {
			if err := v.checkRows(c.Records, rows, proofs); err != nil {
				return altered(c.Rows.Name, err.Error())
			}
			return nil
		})
	})
}

// checkRows checks that a chunk has count rows, each with a proof, and that the
// proofs together lead to the checkpoint.
func (v *verifier) checkRows(count uint64, rows *bufio.Reader, proofs io.Reader) error {
	preamble := v.manifest.Format.preamble()
	row := make([]byte, len(preamble))
	if _, err := io.ReadFull(rows, row); err != nil || !bytes.Equal(row, preamble) {
		return errors.New("its first line is wrong")
	}

	lines := bufio.NewScanner(proofs)
	lines.Buffer(nil, maxLineBytes)
	var frontier merkle.Frontier
	for n := uint64(1); n <= count; n++ {
		proof, err := readProofLine(lines, n)
		if err != nil {
			return err
		}
		row = slices.Grow(row[:0], proof.Bytes)[:proof.Bytes]
		if _, err := io.ReadFull(rows, row); err != nil {
			return fmt.Errorf("row %d is cut short", n)
		}
		if err := v.checkRow(row, proof); err != nil {
			return fmt.Errorf("row %d: %w", n, err)
		}
		if err := frontier.Skip(v.lastSeq-1, proof.skippedHashes()...); err != nil {
			return fmt.Errorf("row %d: %w", n, merkle.ErrProof)
		}
		if err := frontier.Skip(v.lastSeq, tlog.RecordHash(proof.Header)); err != nil {
			return fmt.Errorf("row %d: %w", n, merkle.ErrProof)
		}
	}

	last, err := readProofLine(lines, count+1)
	if err != nil {
		return err
	}
	if !leadsTo(&v.checkpoint, &frontier, last.skippedHashes()) {
		return merkle.ErrProof
	}
	if _, err := rows.ReadByte(); err == nil || lines.Scan() {
		return errors.New("it has more than the manifest counts")
	}
	return nil
}

// readProofLine reads the next line of proofs, whose number is n.
func readProofLine(lines *bufio.Scanner, n uint64) (*proofLine, error) {
	var p proofLine
	parsed := lines.Scan() && json.Unmarshal(lines.Bytes(), &p) == nil
	wholeHashes := len(p.Skip)%tlog.HashSize == 0
	lengthInRange := 0 <= p.Bytes && p.Bytes <= maxLineBytes
	if !parsed || !wholeHashes || !lengthInRange {
		return nil, fmt.Errorf("line %d of its proofs is malformed", n)
	}
	return &p, nil
}

func (p *proofLine) skippedHashes() []tlog.Hash {
	var hashes []tlog.Hash
	for hash := range slices.Chunk(p.Skip, tlog.HashSize) {
		hashes = append(hashes, tlog.Hash(hash))
	}
	return hashes
}

// checkRow checks a row against the header in its proof, and advances lastSeq to it.
func (v *verifier) checkRow(row []byte, p *proofLine) error {
	h, err := record.ParseHeader(p.Header)
	sameLog := h.Log == v.checkpoint.Log && h.Tenant == v.checkpoint.Tenant
	inOrder := v.lastSeq < h.Seq && h.Seq <= v.checkpoint.Size
	if err != nil || !sameLog || !inOrder {
		return errors.New("its header is malformed or out of place")
	}
	v.lastSeq = h.Seq
	if imported := importedAt(&h); !imported.IsZero() {
		v.imports.Add(imported)
		v.importList.Write(appendImportLine(nil, h.Seq, imported))
	}

	valid, known := v.public.VerifyRecord(h.Key, p.Header, p.Signature)
	if valid {
		v.validSignatures++
	} else if known {
		return errors.New("its signature is wrong")
	}

	if v.manifest.Elevated {
		return v.checkOriginal(row, &h, p)
	}
	if !v.manifest.Format.matchesHeader(row, &h) {
		return errors.New("it is not the record that its header names")
	}
	return nil
}

// checkOriginal checks that the header vouches for the body in the proof, and that the body gives the row.
func (v *verifier) checkOriginal(row []byte, h *record.Header, p *proofLine) error {
	var macKey [32]byte
	copy(macKey[:], p.MACKey)
	mac := record.BodyMAC(macKey, p.Body)
	body, err := record.ParseBody(p.Body)
	if err != nil || !hmac.Equal(mac[:], h.BodyMAC[:]) {
		return errors.New("its body is not the one that was stored")
	}
	want, err := v.manifest.Format.appendOriginal(nil, h.Seq, &body)
	if err != nil || !bytes.Equal(row, want) {
		return errors.New("it does not say what its body does")
	}
	return nil
}

// report says what a bundle that passed proves, and what it does not.
func (v *verifier) report() *Report {
	m := &v.manifest
	r := &Report{Manifest: m, Imported: Imports(v.imports)}
	proven := func(text string) { r.Proven = append(r.Proven, text) }
	notProven := func(text string) { r.NotProven = append(r.NotProven, text) }

	proven("The manifest was signed with the log's key, and no byte of any file has changed since.")
	if m.Records > 0 {
		proven(fmt.Sprintf("Each row is a record of the log at its checkpoint of size %d, with that number, id, name and time.",
			v.checkpoint.Size))
		if v.validSignatures == m.Records {
			proven("Each record's own signature is valid.")
		}
		if m.Elevated {
			proven("Each row says what was stored with that record, to the byte.")
		} else {
			notProven("What else a row says: it is redacted, so only the manifest vouches for its content.")
		}
	}
	if v.imports.Records > 0 {
		proven(fmt.Sprintf("Imported history: %d of the %d rows, imported %s.",
			v.imports.Records, m.Records, v.imports.When(time.RFC3339)))
		notProven("That an imported event happened at its time: the log has known it only since the import.")
	}
	if m.Records == m.Through {
		proven(fmt.Sprintf("No record from 1 to %d is left out.", m.Through))
	} else {
		notProven("That no record which matches the query is left out: only the manifest vouches for that.")
	}
	if len(v.ignored) > 0 {
		notProven("Anything in " + strings.Join(v.ignored, " or ") + ", which is not part of the bundle.")
	}
	if slices.ContainsFunc(m.Attachments, func(f File) bool { return f.Name == settingsName }) {
		notProven("That the settings are those in force: only the manifest vouches for them.")
	}
	notProven("That this checkpoint is of the one true history: compare it with one that was kept elsewhere.")
	return r
}
