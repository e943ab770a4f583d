package record

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"

	"github.com/e11y-go/e11y/internal/keyring"
)

// A Use keeps the keyed hashes that are made for one purpose apart from all others.
type Use byte

// The uses, with the parts that each one hashes.
const (
	ActorTerm       Use = 'a' // id
	SubjectTerm     Use = 's' // id
	TypeTerm        Use = 't' // resource type
	ResourceTerm    Use = 'r' // type, id
	OutcomeTerm     Use = 'o' // outcome
	ReasonTerm      Use = 'w' // reason
	IdempotencyTerm Use = 'k' // event name, idempotency key
	OriginTerm      Use = 'g' // event id, or nothing and the line
	DigestTerm      Use = 'd' // the idempotency term or else the origin term, content
	VaultTerm       Use = 'v' // the entry's key
	BindingTerm     Use = 'b' // log id and the slot of a run's summary
	MarkTerm        Use = 'x' // a kind of thing, the thing

	IdentityMAC Use = 'L' // nothing, identity
	EntryMAC    Use = 'E' // log id and sequence number, entry
	IndexMAC    Use = 'I' // log id and slot, page
	LinkMAC     Use = 'V' // vault slot, subject term
)

// A Hasher makes one tenant's keyed hashes, which no rotation changes. It is
// safe for concurrent use.
type Hasher struct{ macs sync.Pool }

// A keyedMAC is an HMAC with its key set and a buffer for its input, for reuse.
type keyedMAC struct {
	hash.Hash
	scratch []byte
}

// NewHasher returns the hasher for a tenant.
func NewHasher(keys *keyring.Set, tenant string) *Hasher {
	key := keyring.Derive(keys.Index, "audit index", tenant)
	h := new(Hasher)
	h.macs.New = func() any {
		return &keyedMAC{Hash: hmac.New(sha256.New, key[:]), scratch: make([]byte, 0, 256)}
	}
	return h
}

// Term returns the keyed hash of two texts.
func (h *Hasher) Term(use Use, first, second string) Term { return sum(h, use, first, second) }

// sum returns the keyed hash of the use, the length of first, first and second.
func sum[A, B string | []byte](h *Hasher, use Use, first A, second B) Term {
	const maxScratch = 16 << 10 // a larger buffer is not kept in the pool
	mac := h.macs.Get().(*keyedMAC)
	message := mac.scratch[:0]
	message = append(message, byte(use))
	message = be.AppendUint32(message, uint32(len(first)))
	message = append(message, first...)
	message = append(message, second...)

	mac.Reset()
	mac.Write(message)
	term := Term(mac.Sum(message[:0]))
	if cap(message) <= maxScratch {
		mac.scratch = message
	}
	h.macs.Put(mac)
	return term
}

// Seal appends to data a MAC that ties it to its place.
func (h *Hasher) Seal(use Use, place, data []byte) []byte {
	mac := sum(h, use, place, data)
	return append(data, mac[:]...)
}

// Open undoes [Hasher.Seal].
func (h *Hasher) Open(use Use, place, sealed []byte) (data []byte, ok bool) {
	end := len(sealed) - len(Term{})
	if end < 0 {
		return nil, false
	}
	mac := sum(h, use, place, sealed[:end])
	return sealed[:end:end], hmac.Equal(mac[:], sealed[end:])
}
