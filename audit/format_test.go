package audit_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"database/sql"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"flag"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/ledger/ledgertest"
	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// sample is a store of format 1. Every later release must open it, so it is never written again.
const sample = "testdata/v1"

var writeSample = flag.String("write-sample", "", "a new directory in which to write a sample of the current format")

// The sample of a new format is made with: go test ./audit -run Sample -write-sample testdata/vN
func makeSample(t *testing.T, dir string) {
	ctx, f := t.Context(), ledgertest.New(t, onSQLite)
	f.Fill(ctx, 1, 1030)
	must(f.Append(ctx, ledgertest.Event(ctx, ledgertest.Paid, ledgertest.Action{Key: "k"})))
	must(f.Checkpoint(ctx))
	var most []uint64
	for seq := range uint64(1010) {
		most = append(most, seq+11)
	}
	ledgertest.Check(t, f.Ring.Rotate(ctx, keys.WithAlgorithm(keys.Ed25519)))
	ledgertest.Check(t, ledgertest.Remove(ctx, f.Log, record.Purge, most...))
	ledgertest.Check(t, ledgertest.Remove(ctx, f.Log, record.Erase, 2))
	ledgertest.Check(t, ledgertest.Remove(ctx, f.Log, record.Archive, 3))
	acme := event.WithTenant(ctx, "acme & co")
	f.Fill(acme, 1, 2)
	must(must(audit.NewVault(f.Store, f.Ring)).Put(ctx, pii.VaultEntry{Key: "k", Value: []byte("v"), Subject: "s"}))
	ledgertest.Check(t, os.Mkdir(dir, 0o755))
	ledgertest.Check(t, os.WriteFile(dir+"/checkpoints.txt", []byte(must(f.Checkpoint(ctx)).String()+must(f.Checkpoint(acme)).String()), 0o644))
	ledgertest.Check(t, os.WriteFile(dir+"/public.txt", []byte(f.Ring.Public().String()), 0o644))
	ledgertest.Check(t, os.WriteFile(dir+"/keys.json", must(os.ReadFile(f.KeyFile)), 0o644))
	db := must(sql.Open("sqlite", f.Location))
	defer db.Close()
	must(db.Exec("VACUUM INTO ?", dir+"/audit.db"))
}

func copyOfSample(t *testing.T) string {
	dir := t.TempDir()
	ledgertest.Check(t, os.CopyFS(dir, os.DirFS(sample)))
	return filepath.Join(dir, "audit.db")
}

func TestSampleIsReadAndContinued(t *testing.T) {
	if *writeSample != "" {
		makeSample(t, *writeSample)
	}
	ctx, store, ring := t.Context(), must(sqlite.Open(copyOfSample(t))), must(keys.Load(sample+"/keys.json"))
	log := must(audit.Open(ctx, store, ring))
	defer log.Close(ctx)
	page := must(log.Page(ctx, audit.Query{Subject: "user-4", Name: "order.*"}, ""))
	if len(page.Records) != 1 || page.Records[0].Event.Get("email").Text() != "user-4@example.com" {
		t.Errorf("found %+v", page)
	}
	if value, _, err := must(audit.NewVault(store, ring)).Get(ctx, "", "k"); string(value) != "v" {
		t.Errorf("the vault gave %q, %v", value, err)
	}
	must(log.Append(ctx, ledgertest.Numbered(ctx, 1)))
	report := must(log.Verify(ctx, audit.WithTrusted(must(audit.ParseCheckpoints(must(os.ReadFile(sample+"/checkpoints.txt"))))...)))
	if want := (audit.LogReport{Size: 1035, From: 1, Intact: 23, Removed: 1012, Sealed: 1034, Trusted: 1034}); report.Logs[0] != want {
		t.Errorf("got %+v", report.Logs)
	}
}

// This verifier follows docs/audit-format.md, and uses none of this module's code.
func TestSampleByTheSpecification(t *testing.T) {
	var ring struct {
		Index       []byte
		Generations []struct{ Sign, Wrap []byte }
	}
	ledgertest.Check(t, json.Unmarshal(must(os.ReadFile(sample+"/keys.json")), &ring))
	derive := func(key []byte, use, scope string) []byte {
		return must(hkdf.Expand(sha256.New, key, "e11y "+use+"\x00"+scope, 32))
	}
	mac := func(key []byte, parts ...[]byte) []byte {
		h := hmac.New(sha256.New, key)
		h.Write(slices.Concat(parts...))
		return h.Sum(nil)
	}
	hash := func(prefix byte, parts ...[]byte) []byte {
		sum := sha256.Sum256(append([]byte{prefix}, slices.Concat(parts...)...))
		return sum[:]
	}
	decrypt := func(key, sealed, additional []byte) []byte {
		return must(must(cipher.NewGCM(must(aes.NewCipher(key)))).Open(nil, sealed[:12], sealed[12:], additional))
	}
	keyed := func(use byte, first, second []byte) []byte {
		return mac(derive(ring.Index, "audit index", ""), binary.BigEndian.AppendUint32([]byte{use}, uint32(len(first))), first, second)[:16]
	}
	db := must(sql.Open("sqlite", copyOfSample(t)))
	defer db.Close()
	rows := must(db.Query(`SELECT hashes, header, signature, body, wrapped, entry FROM e11y_records
		JOIN e11y_entries USING (pos) LEFT JOIN e11y_keys USING (pos) WHERE pos >> 40 = 1 ORDER BY pos`))
	defer rows.Close()
	leaves, previous, bodies := [][]byte{}, make([]byte, 32), 0
	for seq := uint64(1); rows.Next(); seq++ {
		var hashes, header, signature, body, wrapped, entry []byte
		ledgertest.Check(t, rows.Scan(&hashes, &header, &signature, &body, &wrapped, &entry))
		leaf, ok := hashes[:32], len(hashes) == 32*(1+bits.TrailingZeros64(seq))
		g := ring.Generations[seq/1032] // the keyring was rotated there
		if end := len(entry) - 16; header != nil {
			signed := bytes.Equal(signature, mac(g.Sign, header)) || bytes.Equal(signature, ed25519.Sign(ed25519.NewKeyFromSeed(g.Sign), header))
			ok = ok && signed && bytes.Equal(leaf, hash(0, header)) && binary.BigEndian.Uint64(header[30:]) == seq &&
				bytes.Equal(header[46:78], previous) && bytes.Equal(entry[end:], keyed('E', slices.Concat(header[6:22], header[30:38]), entry[:end]))
		}
		if body != nil {
			key := decrypt(derive(g.Wrap, "record key", string(leaf)), wrapped[8:], nil)
			plain := decrypt(derive(key, "body", ""), body, header)
			ok = ok && bytes.Equal(header[78:110], mac(derive(key, "body mac", ""), plain)) && json.Valid(plain[4:][:binary.BigEndian.Uint32(plain)])
			ok, bodies = ok && bytes.Contains(entry, keyed('s', []byte("user-4"), nil)) == (seq == 4), bodies+1
		}
		if leaves, previous = append(leaves, leaf), leaf; !ok {
			t.Errorf("record %d is not as specified", seq)
		}
	}
	ledgertest.Check(t, rows.Err())
	var root func([][]byte) []byte
	root = func(leaves [][]byte) []byte {
		if len(leaves) == 1 {
			return leaves[0]
		}
		half := 1 << (bits.Len(uint(len(leaves)-1)) - 1)
		return hash(1, root(leaves[:half]), root(leaves[half:]))
	}
	note := strings.SplitAfter(string(must(os.ReadFile(sample+"/checkpoints.txt"))), "\n")
	signer := strings.Fields(note[5])
	_, line, _ := strings.Cut(string(must(os.ReadFile(sample+"/public.txt"))), signer[1])
	public := must(base64.StdEncoding.DecodeString(line[10:54]))[1:]
	if bodies != 22 || note[1] != "1034\n" || note[2] != base64.StdEncoding.EncodeToString(root(leaves))+"\n" ||
		!ed25519.Verify(public, []byte(strings.Join(note[:4], "")), must(base64.StdEncoding.DecodeString(signer[2]))[4:]) {
		t.Errorf("with %d bodies, the checkpoint is not as specified: %q", bodies, note)
	}
}
