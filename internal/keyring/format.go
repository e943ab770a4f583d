package keyring

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"errors"
	"fmt"
)

const (
	formatName    = "e11y-keyring"
	formatVersion = 1

	maxGenerations = 4096
	maxFileSize    = 16 << 20 // enough for that many RSA keys, wrapped
)

// A Keeper encrypts with a key that it never gives out.
type Keeper interface {
	Encrypt(ctx context.Context, plaintext []byte) ([]byte, error)
	Decrypt(ctx context.Context, ciphertext []byte) ([]byte, error)
}

// A document is a keyring's file: its keys in clear, or another document wrapped.
type document struct {
	Format      string               `json:"format"`
	Version     int                  `json:"version"`
	ID          ID                   `json:"id"`
	Index       []byte               `json:"index,omitempty"`
	Hash        []byte               `json:"hash,omitempty"`
	Limit       []byte               `json:"limit,omitempty"`
	Generations []generationDocument `json:"generations"`
	DataKey     []byte               `json:"data_key,omitempty"`
	Wrapped     []byte               `json:"wrapped,omitempty"`
}

// A generationDocument is a [Generation] in the file. Outside the wrapped part it has no keys.
type generationDocument struct {
	ID         ID        `json:"id"`
	Created    string    `json:"created"`
	Algorithm  Algorithm `json:"algorithm"`
	Sign       []byte    `json:"sign,omitempty"`
	Wrap       []byte    `json:"wrap,omitempty"`
	Checkpoint []byte    `json:"checkpoint,omitempty"`
	Encrypt    []byte    `json:"encrypt,omitempty"`
}

// document returns the set as its file has it: with the keys, or with their ids only.
func (s *Set) document(secrets bool) document {
	doc := document{Format: formatName, Version: formatVersion, ID: s.ID}
	if secrets {
		doc.Index = s.Index[:]
		doc.Hash = s.hash[:]
		doc.Limit = s.limit[:]
	}
	for _, g := range s.Generations {
		d := generationDocument{ID: g.ID, Created: g.Created, Algorithm: g.Algorithm}
		if secrets {
			d.Sign = g.sign
			d.Wrap = g.Wrap[:]
			d.Checkpoint = g.checkpoint[:]
			d.Encrypt = g.encrypt[:]
		}
		doc.Generations = append(doc.Generations, d)
	}
	return doc
}

// Encode returns the set as its file, wrapped if there is a keeper.
func (s *Set) Encode(ctx context.Context, keeper Keeper) ([]byte, error) {
	text, err := json.MarshalIndent(s.document(true), "", "  ")
	if err != nil || keeper == nil {
		return append(text, '\n'), err
	}
	// A KMS takes a few kilobytes at most, so it gets one key and not the keyring.
	doc := s.document(false)
	dataKey := randomKey()
	doc.Wrapped = gcm(dataKey).Seal(nil, nil, text, doc.ID[:])
	doc.DataKey, err = keeper.Encrypt(ctx, dataKey[:])
	if err != nil {
		return nil, fmt.Errorf("the KMS did not wrap the keyring: %w", err)
	}
	// A KMS grants the rights to encrypt and to decrypt separately, so check that it can be read again.
	if _, err := doc.unwrap(ctx, keeper); err != nil {
		return nil, err
	}
	text, err = json.MarshalIndent(doc, "", "  ")
	return append(text, '\n'), err
}

func gcm(key [32]byte) cipher.AEAD {
	block, _ := aes.NewCipher(key[:]) // refuses only a key of another length
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// unwrap returns the text of the document that is wrapped in doc.
func (doc *document) unwrap(ctx context.Context, keeper Keeper) ([]byte, error) {
	if keeper == nil {
		return nil, errors.New("it is wrapped by a KMS; pass keys.WithKeeper, or --kms to the command")
	}
	dataKey, err := keeper.Decrypt(ctx, doc.DataKey)
	if err != nil {
		return nil, fmt.Errorf("the KMS did not unwrap the keyring: %w", err)
	}
	if len(dataKey) == 32 {
		if text, err := gcm([32]byte(dataKey)).Open(nil, nil, doc.Wrapped, doc.ID[:]); err == nil {
			return text, nil
		}
	}
	return nil, errors.New("the key from the KMS does not open it: it is damaged, or was wrapped by another KMS key")
}

// parseDocument reads a document. Its errors never quote the text, which is secret.
func parseDocument(text []byte) (*document, error) {
	var head struct {
		Format  string
		Version int
	}
	var syntax *json.SyntaxError
	err := json.Unmarshal(text, &head)
	switch {
	case len(text) == 0:
		return nil, errors.New("it is empty, not a keyring; create one with `e11y keys generate FILE`")
	case errors.As(err, &syntax):
		return nil, fmt.Errorf("it is not a keyring, or a damaged one: its JSON breaks at byte %d", syntax.Offset)
	case head.Format != formatName:
		return nil, errors.New("it is not a keyring; create one with `e11y keys generate FILE`")
	case err != nil || head.Version < 1:
		return nil, damagedError(`its "version" is not a whole number such as 1`)
	case head.Version > formatVersion:
		return nil, fmt.Errorf("it has format %d and this release reads up to %d; upgrade e11y", head.Version, formatVersion)
	}
	doc := new(document)
	err = json.Unmarshal(text, doc)
	if err != nil || len(doc.Generations) == 0 || len(doc.Generations) > maxGenerations {
		return nil, damagedError("a key or an id is missing or cannot be read")
	}
	return doc, nil
}

func damagedError(how string) error {
	return fmt.Errorf("it is damaged: %s; restore it from a backup", how)
}

// Decode reads a keyring's file.
func Decode(ctx context.Context, text []byte, keeper Keeper) (*Set, error) {
	doc, err := parseDocument(text)
	if err != nil {
		return nil, err
	}
	if doc.Wrapped == nil {
		return doc.set()
	}
	text, err = doc.unwrap(ctx, keeper)
	if err != nil {
		return nil, err
	}
	doc, err = parseDocument(text)
	if err != nil {
		return nil, err
	}
	return doc.set()
}

// set returns the keys of a document in clear, checked against their ids.
func (doc *document) set() (*Set, error) {
	lengthsOK := true
	toKey := func(b []byte) (key [32]byte) {
		if len(b) != len(key) {
			lengthsOK = false
		}
		copy(key[:], b)
		return key
	}

	s := &Set{ID: doc.ID, Index: toKey(doc.Index), hash: toKey(doc.Hash), limit: toKey(doc.Limit)}
	if !lengthsOK || s.fingerprint() != s.ID {
		return nil, damagedError("its look-up keys do not match its id")
	}
	for _, d := range doc.Generations {
		g := &Generation{
			ID:         d.ID,
			Created:    d.Created,
			Algorithm:  d.Algorithm,
			Wrap:       toKey(d.Wrap),
			sign:       d.Sign,
			checkpoint: toKey(d.Checkpoint),
			encrypt:    toKey(d.Encrypt),
		}
		isDuplicate := s.Generation(g.ID) != nil
		if !lengthsOK || g.fingerprint() != g.ID || isDuplicate {
			return nil, damagedError(fmt.Sprintf("key %s does not match its id, or is there twice", g.ID))
		}
		if err := g.prepare(); err != nil {
			return nil, err
		}
		s.Generations = append(s.Generations, g)
	}
	return s, nil
}

// hasAllKeysOf reports whether a keyring's file names no key that s lacks.
func (s *Set) hasAllKeysOf(text []byte) bool {
	doc, err := parseDocument(text)
	if err != nil || doc.ID != s.ID {
		return false
	}
	for _, g := range doc.Generations {
		if s.Generation(g.ID) == nil {
			return false
		}
	}
	return true
}
