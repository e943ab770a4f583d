package record

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// A Range is the sequence numbers from First to Last, both included.
type Range struct{ First, Last uint64 }

// Ranges is a set of sequence numbers: ranges in order that do not overlap.
type Ranges []Range

// Add returns s with seq, which is above all that s holds.
func (s Ranges) Add(seq uint64) Ranges {
	if n := len(s); n > 0 && s[n-1].Last+1 == seq {
		s[n-1].Last = seq
		return s
	}
	return append(s, Range{First: seq, Last: seq})
}

// Union returns the set that ranges in any order cover. It reuses their memory.
func Union(ranges []Range) Ranges {
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.First, b.First) })
	set := ranges[:0]
	for _, r := range ranges {
		if n := len(set); n > 0 && r.First <= set[n-1].Last+1 {
			set[n-1].Last = max(set[n-1].Last, r.Last)
		} else {
			set = append(set, r)
		}
	}
	return set
}

// Without returns the numbers of s that other lacks.
func (s Ranges) Without(other Ranges) (rest Ranges) {
	for _, r := range s {
		for len(other) > 0 && other[0].Last < r.First {
			other = other[1:]
		}
		for _, cut := range other {
			if cut.First > r.Last {
				break
			}
			if cut.First > r.First {
				rest = append(rest, Range{First: r.First, Last: cut.First - 1})
			}
			r.First = cut.Last + 1
		}
		if r.First <= r.Last {
			rest = append(rest, r)
		}
	}
	return rest
}

// Has reports whether s holds seq.
func (s Ranges) Has(seq uint64) bool { return s.Overlaps(seq, seq) }

// Overlaps reports whether s holds any number from first to last.
func (s Ranges) Overlaps(first, last uint64) bool {
	i := sort.Search(len(s), func(i int) bool { return s[i].Last >= first })
	return i < len(s) && s[i].First <= last
}

// All yields the numbers in order.
func (s Ranges) All() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for _, r := range s {
			for seq := r.First; seq <= r.Last; seq++ {
				if !yield(seq) {
					return
				}
			}
		}
	}
}

// Len returns how many numbers s holds.
func (s Ranges) Len() (n uint64) {
	for _, r := range s {
		n += r.Last - r.First + 1
	}
	return n
}
