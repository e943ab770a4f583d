package ledger

import (
	"math"
	"slices"
	"strconv"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
)

// The first release linked the entries of a byte array's subject to each of its numbers.
// Its links are the ones without a date.

// undatedLinks is the SQL condition for the links of a tenant that have only a term and a MAC.
const undatedLinks = `tenant = $1 AND length(subject) = 32`

// HasLegacyLinks reports whether the first release has linked some entry of the tenant's vault.
func (v *View) HasLegacyLinks() (found bool, err error) {
	err = v.eachLink(undatedLinks+` LIMIT 1`, []any{v.tenant.name}, func(vaultLink) { found = true })
	return found, err
}

// eachByteSet calls do with each slot that has undated links to numbers from 0 to 255, and
// with those in order. do must not use v's connection.
func (v *View) eachByteSet(do func(slot record.Term, set []byte)) error {
	var numberOf map[record.Term]byte // most vaults need none
	var slot record.Term
	var set []byte
	flush := func() {
		if len(set) > 0 {
			slices.Sort(set)
			do(slot, slices.Compact(set))
		}
		set = set[:0]
	}
	err := v.eachLink(undatedLinks+` ORDER BY slot`, []any{v.tenant.name}, func(link vaultLink) {
		if numberOf == nil {
			numberOf = v.numberTerms()
		}
		if link.slot != slot {
			flush()
			slot = link.slot
		}
		if n, isNumber := numberOf[link.subject]; isNumber {
			set = append(set, n)
		}
	})
	flush()
	return err
}

// numberTerms returns the numbers from 0 to 255 by their terms as subjects.
func (v *View) numberTerms() map[record.Term]byte {
	numbers := map[record.Term]byte{}
	for n := range math.MaxUint8 + 1 {
		numbers[subjectRole.term(v.tenant.hasher, strconv.Itoa(n))] = byte(n)
	}
	return numbers
}

// splitSlots are the slots whose links look like the bytes of an id, as far as they concern one subject.
type splitSlots struct {
	theirs   []record.Term // the bytes are exactly those of the subject's id
	doubtful slotSet       // the subject is one of the numbers, or their id is one of many with those bytes
}

func (v *View) findSplitSlots(e *VaultErasure) (splitSlots, error) {
	// The order of the bytes is lost, and fewer than these are shared by numbered ids such as 0102 and 0201.
	const minDistinct = 8
	split := splitSlots{doubtful: slotSet{}}
	var numberOf map[record.Term]byte
	err := v.eachByteSet(func(slot record.Term, set []byte) {
		if !person.MayBeOneID(set) {
			return
		}
		if numberOf == nil {
			numberOf = v.numberTerms()
		}
		isTheirs := slices.Contains(e.Subjects, subjectRole.traceTerm(v.tenant.hasher, byteSetTrace, string(set)))
		isOneByte := slices.ContainsFunc(e.Subjects, func(subject record.Term) bool {
			n, isNumber := numberOf[subject]
			return isNumber && slices.Contains(set, n)
		})
		if isTheirs && len(set) >= minDistinct {
			split.theirs = append(split.theirs, slot)
		} else if isTheirs || isOneByte {
			split.doubtful[slot] = true
		}
	})
	return split, err
}

// hasBytesOf reports whether a set has each byte of an array that stands for id.
func hasBytesOf(set []byte, id string) bool {
	hasAll := func(array []byte) bool {
		return len(array) > 0 && !slices.ContainsFunc(array, func(b byte) bool { return !slices.Contains(set, b) })
	}
	return hasAll(person.ToBytes(id)) || hasAll([]byte(id))
}
