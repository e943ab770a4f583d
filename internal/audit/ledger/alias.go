package ledger

import (
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// The index lists a legacy record under its ids as they were written. The postings
// of their canonical forms are worked out once, and kept with the run's binding.

// These keys list the legacy records whose content could not be read then. They may have any alias.
const (
	damagedKey  = 0
	archivedKey = 1
)

// needsAliases reports whether a record is a legacy one whose content the store has.
func (v *View) needsAliases(e *record.Entry) bool {
	return v.isLegacy(e) && !e.Removed.Has(record.BodyPart)
}

// buildAliases returns the postings of the [View.aliasTerms] and [View.SlotsIn] of some legacy records.
func (v *View) buildAliases(legacy []uint64) (aliases []posting, err error) {
	for len(legacy) > 0 {
		chunk := legacy[:min(len(legacy), recordsPerRead)]
		records, err := v.Records(chunk...)
		if err != nil && !isDamage(err) {
			return nil, err
		}
		for _, r := range records {
			for _, term := range append(v.aliasTerms(r), v.SlotsIn(r)...) {
				aliases = append(aliases, posting{key: termKey(term), seq: r.Row.Seq})
			}
		}
		legacy = legacy[len(records):]
		if err != nil {
			aliases = append(aliases, posting{key: damagedKey, seq: legacy[0]})
			legacy = legacy[1:]
		}
	}
	return aliases, nil
}

// aliasPostings returns the legacy records of a complete run that may have the key among their [View.aliasTerms].
func (v *View) aliasPostings(r run, key uint64) ([]uint64, error) {
	b, err := v.bindingOf(r)
	if err != nil {
		return nil, err
	}
	restored := r.findPostings(b.aliases, archivedKey)
	if len(restored) > 0 {
		rs, err := v.removalsFrom(r.first)
		if err != nil {
			return nil, err
		}
		restored = slices.DeleteFunc(restored, rs.moved.Has)
	}
	return slices.Concat(restored, r.findPostings(b.aliases, damagedKey), r.findPostings(b.aliases, key)), nil
}
