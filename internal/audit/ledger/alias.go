package ledger

import (
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// aliasPostings returns, in order, the legacy records of a complete run that have
// the key among their [View.aliasTerms].
func (v *View) aliasPostings(r run, key uint64) (seqs []uint64, err error) {
	canonical, err := v.postings(r, termKey(canonicalMarker))
	if err != nil || uint64(len(canonical)) == r.span {
		return nil, err
	}
	var legacy []uint64
	err = v.eachEntry(r.first, r.last, func(seq uint64, e record.Entry) {
		if v.needsContent(&e) {
			legacy = append(legacy, seq)
		}
	})
	if err != nil {
		return nil, err
	}
	hasKey := func(term record.Term) bool { return termKey(term) == key }
	err = v.Each(legacy, func(stored *Record) error {
		if slices.ContainsFunc(v.aliasTerms(stored), hasKey) {
			seqs = append(seqs, stored.Row.Seq)
		}
		return nil
	})
	return seqs, err
}
