package scan

import (
	"sync"
	"sync/atomic"
)

// A Kind is a sort of thing that a scanner finds. Custom detectors take the
// kinds from [Kinds] up.
type Kind uint16

// The built-in kinds.
const (
	Email Kind = iota
	Card
	SSN
	Phone
	IP
	IBAN
	JWT
	APIKey
	Authorization
	PrivateKey
	Password
	Secret

	// Kinds is the number of built-in kinds.
	Kinds
)

var kindNames = [Kinds]string{
	"EMAIL", "CARD", "SSN", "PHONE", "IP", "IBAN", "JWT", "API_KEY", "AUTHORIZATION", "PRIVATE_KEY", "PASSWORD", "SECRET",
}

// Counts tallies what scanners removed. The zero value is ready, and it is safe
// for concurrent use.
type Counts struct {
	// Observe, if set before the first use, sees each find with the name of its
	// field. The strings are valid only during the call.
	Observe func(kind, field, text string, start, end int)

	builtIn [Kinds]atomic.Uint64
	custom  sync.Map // kind's name to *atomic.Uint64
}

func (c *Counts) add(kind Kind, name string) {
	if kind < Kinds {
		c.builtIn[kind].Add(1)
		return
	}
	n, ok := c.custom.Load(name)
	if !ok {
		n, _ = c.custom.LoadOrStore(name, new(atomic.Uint64))
	}
	n.(*atomic.Uint64).Add(1)
}

// ByKind returns the counts above zero, by the kind's name.
func (c *Counts) ByKind() map[string]uint64 {
	counts := map[string]uint64{}
	for kind := range c.builtIn {
		if n := c.builtIn[kind].Load(); n > 0 {
			counts[kindNames[kind]] = n
		}
	}
	c.custom.Range(func(name, n any) bool {
		counts[name.(string)] += n.(*atomic.Uint64).Load()
		return true
	})
	return counts
}
