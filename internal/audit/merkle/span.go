package merkle

import (
	"iter"
	"math/bits"

	"golang.org/x/mod/sumdb/tlog"
)

// Span yields the fewest perfect subtrees that take a tree from one size to
// another, in order: the level of each, and its [tlog.StoredHashIndex].
//
// The hashes of the spans around some leaves are one inclusion proof for them
// all, and no hash occurs in it twice.
func Span(from, to uint64) iter.Seq2[int, int64] {
	return func(yield func(int, int64) bool) {
		for at := from; at < to; {
			level := min(bits.TrailingZeros64(at), bits.Len64(to-at)-1)
			if !yield(level, tlog.StoredHashIndex(level, int64(at>>level))) {
				return
			}
			at += 1 << level
		}
	}
}

// Skip extends the tree to a size, given the hashes of that [Span]. A leaf is a span of one.
func (f *Frontier) Skip(to uint64, hashes ...tlog.Hash) error {
	rest := f.skipUsing(to, hashes)
	if len(rest) > 0 || f.Size != to {
		return ErrProof
	}
	return nil
}

// A Leaf is the hash of the record with a sequence number.
type Leaf struct {
	Seq  uint64
	Hash tlog.Hash
}

// Extend returns the frontier that from has at a size, given some leaves between
// the two, in order. Every other hash comes from s. So if the result has a trusted
// root, then from is the start of that tree, and the leaves are in it.
func (s Stored) Extend(from Frontier, leaves []Leaf, size uint64) (Frontier, error) {
	var indexes []int64
	at := from.Size
	for _, leaf := range leaves {
		if leaf.Seq <= at || leaf.Seq > size {
			return Frontier{}, ErrProof
		}
		indexes = appendSpan(indexes, at, leaf.Seq-1)
		at = leaf.Seq
	}
	if at > size {
		return Frontier{}, ErrProof
	}
	indexes = appendSpan(indexes, at, size)
	hashes, err := s.ReadHashes(indexes)
	if err != nil {
		return Frontier{}, err
	}

	f := from.Clone()
	var scratch []byte
	for _, leaf := range leaves {
		hashes = f.skipUsing(leaf.Seq-1, hashes)
		scratch = f.Add(scratch[:0], leaf.Hash)
	}
	f.skipUsing(size, hashes)
	return f, nil
}

func appendSpan(indexes []int64, from, to uint64) []int64 {
	for _, index := range Span(from, to) {
		indexes = append(indexes, index)
	}
	return indexes
}

// skipUsing extends the tree to a size with the first of hashes, and returns the others.
func (f *Frontier) skipUsing(to uint64, hashes []tlog.Hash) (rest []tlog.Hash) {
	for level := range Span(f.Size, to) {
		if len(hashes) == 0 {
			break
		}
		root := hashes[0]
		hashes = hashes[1:]
		f.Size += 1 << level
		for range bits.TrailingZeros64(f.Size) - level {
			last := len(f.roots) - 1
			root = tlog.NodeHash(f.roots[last], root)
			f.roots = f.roots[:last]
		}
		f.roots = append(f.roots, root)
	}
	return hashes
}
