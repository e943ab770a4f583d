package filter

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/pii/rule"
	"github.com/e11y-go/e11y/internal/pii/scan"
)

// A Vault is the Put of a pii.Vault.
type Vault func(context.Context, Entry) ([]byte, error)

// An Entry is a pii.VaultEntry.
type Entry struct {
	Tenant  string
	Key     string
	Value   []byte
	Subject string
	Expires time.Time
}

// A token or a pseudonym is a prefix and 32 hexadecimal digits, and is the key
// of its own value in the vault. The vault's other keys have a slash.
const (
	tokenPrefix     = "tok_"
	pseudonymPrefix = "psn_"
	nameSize        = 16
)

const (
	day          = 24 * time.Hour
	pseudonymTTL = 7 * day
	vaultTimeout = 2 * time.Second
	// vaultPause is how long a vault that timed out is left alone, so that
	// events do not each wait for it in turn.
	vaultPause = 5 * time.Second
	// cacheTTL saves the vault repeated writes, and is short so that an
	// erasure soon shows.
	cacheTTL  = time.Minute
	maxCached = 8192
)

// IsTokenOrPseudonym reports whether text has the form of a token or a pseudonym.
func IsTokenOrPseudonym(text string) bool {
	if !strings.HasPrefix(text, tokenPrefix) && !strings.HasPrefix(text, pseudonymPrefix) {
		return false
	}
	digits := text[len(tokenPrefix):] // the prefixes are equally long
	return len(digits) == 2*nameSize && strings.Trim(digits, "0123456789abcdef") == ""
}

// A vaultClient makes tokens and pseudonyms. It caches keys and tokens, and
// never a user's value.
type vaultClient struct {
	putEntry Vault

	mu           sync.Mutex
	cache        map[entryID][]byte
	cacheExpires time.Time
	pausedUntil  time.Time
}

// An entryID identifies a write to the vault, so that it is not repeated.
type entryID struct {
	tenant  string
	key     string
	subject string
}

// tokenOrPseudonym returns the token or the pseudonym of text.
func (c *vaultClient) tokenOrPseudonym(
	ctx context.Context, strategy rule.Strategy, src *snapshot.Record, subjects []string, text string,
) (name string, err error) {
	if c == nil {
		return "", setupError(strategy.String() + " needs a vault; add pii.WithVault to the policy")
	}
	if len(subjects) == 0 {
		subjects = []string{""}
	}
	if strategy == rule.Tokenize {
		name, err = c.token(ctx, src.Tenant, subjects, text)
	} else {
		text = string(appendNormalized(nil, text))
		name, err = c.pseudonym(ctx, src, subjects, text)
	}
	if err != nil {
		return "", newVaultError(err, append(subjects, text))
	}
	if list := tokenListOf(ctx); list != nil {
		list.Made = append(list.Made, Token{Name: name, Value: strings.Clone(text), Subjects: cloneAll(subjects)})
	}
	return name, nil
}

// cloneAll copies texts that may be borrowed from an event.
func cloneAll(texts []string) []string {
	clones := make([]string, len(texts))
	for i, text := range texts {
		clones[i] = strings.Clone(text)
	}
	return clones
}

// token makes a random token and stores it under a keyed hash of the value,
// so that after an erasure not even the vault's owner can tie the two together.
func (c *vaultClient) token(ctx context.Context, tenant string, subjects []string, text string) (string, error) {
	digest, err := c.digest(ctx, Entry{Tenant: tenant, Key: "token/key"}, text)
	if err != nil {
		return "", err
	}
	id := randomBytes(nameSize)
	name := ""
	for _, subject := range subjects {
		// If the value has a token already, this returns it.
		id, err = c.put(ctx, Entry{Tenant: tenant, Key: "token/" + digest, Value: id, Subject: subject})
		if err != nil {
			return "", err
		}
		name = tokenPrefix + hex.EncodeToString(id)
		if _, err = c.put(ctx, Entry{Tenant: tenant, Key: name, Value: []byte(text), Subject: subject}); err != nil {
			return "", err
		}
	}
	return name, nil
}

// pseudonym hashes the value under the key of the day on which it was tracked.
// Whichever process first needs that key makes it.
func (c *vaultClient) pseudonym(ctx context.Context, src *snapshot.Record, subjects []string, text string) (string, error) {
	when := src.CalledAt
	if time.Since(when) > day { // parsed, or kept for long
		when = time.Now()
	}
	midnight := when.UTC().Truncate(day)
	expires := midnight.Add(pseudonymTTL)
	dayKey := Entry{Tenant: src.Tenant, Key: "pseudonym/" + midnight.Format(time.DateOnly), Expires: expires}
	digest, err := c.digest(ctx, dayKey, text)
	if err != nil {
		return "", err
	}

	entry := Entry{Tenant: src.Tenant, Key: pseudonymPrefix + digest, Value: []byte(text), Expires: expires}
	for _, subject := range subjects {
		entry.Subject = subject
		if _, err := c.put(ctx, entry); err != nil {
			return "", err
		}
	}
	return entry.Key, nil
}

// digest hashes text under the key that the vault keeps in entry, which it makes if there is none.
func (c *vaultClient) digest(ctx context.Context, entry Entry, text string) (string, error) {
	entry.Value = randomBytes(32)
	key, err := c.put(WithTokenList(ctx, nil), entry) // no erasure takes this key, so the cache is right
	if err != nil {
		return "", err
	}
	sum := keyring.Derive([32]byte(key), "pii vault", text)
	return hex.EncodeToString(sum[:nameSize]), nil
}

func randomBytes(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

// put writes entry unless it has just done so. For an entry that holds a key or
// a token it returns the stored value, which is the first writer's.
func (c *vaultClient) put(ctx context.Context, entry Entry) ([]byte, error) {
	id := entryID{tenant: entry.Tenant, key: entry.Key, subject: entry.Subject}
	value, cached, paused := c.lookUp(id)
	if cached && tokenListOf(ctx) == nil {
		return value, nil
	}
	if paused {
		return nil, context.DeadlineExceeded
	}

	value, err := c.call(ctx, entry)
	if err != nil {
		return nil, err
	}
	if IsTokenOrPseudonym(entry.Key) {
		value = nil // a user's value, which is not cached
	} else if len(value) != len(entry.Value) {
		return nil, errors.New("its Put did not return the value that stands")
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.cache[id] = append([]byte(nil), value...)
	return value, nil
}

// lookUp returns what the cache has for id, and whether calls to the vault are
// paused. It first empties a cache that is old or full.
func (c *vaultClient) lookUp(id entryID) (value []byte, cached, paused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if now.After(c.cacheExpires) || len(c.cache) >= maxCached {
		c.cache = map[entryID][]byte{}
		c.cacheExpires = now.Add(cacheTTL)
	}
	value, cached = c.cache[id]
	return value, cached, now.Before(c.pausedUntil)
}

// call calls the vault with a time limit, and pauses further calls if it runs out.
func (c *vaultClient) call(ctx context.Context, entry Entry) (value []byte, err error) {
	limited, cancel := context.WithTimeout(ctx, vaultTimeout)
	defer cancel()
	defer func() {
		if recover() != nil {
			err = errors.New("its Put panicked")
		}
	}()
	value, err = c.putEntry(limited, entry)
	timedOut := limited.Err() != nil && ctx.Err() == nil
	if err != nil && timedOut {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.pausedUntil = time.Now().Add(vaultPause)
	}
	return value, err
}

// A vaultError is a vault's failure, with whatever it quotes of the entry masked.
// It matches its cause in errors.Is, and does not unwrap to it.
type vaultError struct {
	text  string
	cause error
}

func newVaultError(cause error, private []string) error {
	text := cause.Error()
	for _, value := range private {
		if value != "" {
			text = strings.ReplaceAll(text, value, Masked)
		}
	}
	if redacted, changed := scan.Default().Append(nil, text, nil); changed {
		text = string(redacted)
	}
	return &vaultError{text: fmt.Sprint("the vault failed: ", text), cause: cause}
}

func (e *vaultError) Error() string        { return e.text }
func (e *vaultError) Is(target error) bool { return errors.Is(e.cause, target) }
