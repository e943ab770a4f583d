// Package merkle is the Merkle tree of RFC 6962 over a log's headers, and its
// checkpoints.
//
// Each record is stored with the hashes that it completes: its leaf hash, and
// then the root of each perfect subtree that ends with it, smallest first.
package merkle

import (
	"crypto/sha256"
	"errors"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"
)

// Errors of proofs and of stored hashes.
var (
	ErrProof   = errors.New("the proof does not lead to the checkpoint's root")
	ErrMissing = errors.New("hashes of the tree are missing")
)

// A Frontier is the right edge of a tree, which is all that it takes to extend it.
// The zero Frontier is the empty tree's.
type Frontier struct {
	Size  uint64
	roots []tlog.Hash // of its perfect subtrees, largest first
}

// Clone returns a copy that can be extended without changing f.
func (f Frontier) Clone() Frontier { return Frontier{Size: f.Size, roots: slices.Clone(f.roots)} }

// Add extends the tree, and appends the hashes to store with the leaf to dst.
func (f *Frontier) Add(dst []byte, leaf tlog.Hash) []byte {
	f.Size++
	dst = append(dst, leaf[:]...)
	for range bits.TrailingZeros64(f.Size) {
		last := len(f.roots) - 1
		leaf = tlog.NodeHash(f.roots[last], leaf)
		f.roots = f.roots[:last]
		dst = append(dst, leaf[:]...)
	}
	f.roots = append(f.roots, leaf)
	return dst
}

// Root returns the hash of the whole tree.
func (f *Frontier) Root() tlog.Hash {
	if f.Size == 0 {
		return sha256.Sum256(nil)
	}
	root := f.roots[len(f.roots)-1]
	for _, left := range slices.Backward(f.roots[:len(f.roots)-1]) {
		root = tlog.NodeHash(left, root)
	}
	return root
}

// Stored returns the hashes that are stored with each of some records.
type Stored func(seqs []uint64) (map[uint64][]byte, error)

// ReadHashes makes s a [tlog.HashReader]. With [ErrMissing] it still returns
// all that it found, and zeros for the rest.
func (s Stored) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	seqs := make([]uint64, len(indexes))
	levels := make([]int, len(indexes))
	for i, index := range indexes {
		level, n := tlog.SplitStoredHashIndex(index)
		seqs[i] = uint64(n+1) << level
		levels[i] = level
	}
	stored, err := s(seqs)
	if err != nil {
		return nil, err
	}
	hashes := make([]tlog.Hash, len(indexes))
	for i, seq := range seqs {
		offset := levels[i] * tlog.HashSize
		if len(stored[seq]) < offset+tlog.HashSize {
			err = ErrMissing
			continue
		}
		hashes[i] = tlog.Hash(stored[seq][offset:])
	}
	return hashes, err
}

// Frontier returns the frontier that the tree had at a size. With [ErrMissing] it
// can be extended, but its root is wrong.
func (s Stored) Frontier(size uint64) (Frontier, error) {
	var indexes []int64
	for level := bits.Len64(size) - 1; level >= 0; level-- {
		if size>>level&1 == 1 {
			indexes = append(indexes, tlog.StoredHashIndex(level, int64(size>>level)-1))
		}
	}
	roots, err := s.ReadHashes(indexes)
	return Frontier{Size: size, roots: roots}, err
}

// CheckInclusion checks that leaf is the hash of record seq in the tree of that size and root.
func CheckInclusion(path []tlog.Hash, seq uint64, leaf tlog.Hash, size uint64, root tlog.Hash) error {
	if size > MaxSize || seq > size {
		return ErrProof
	}
	if err := tlog.CheckRecord(path, int64(size), root, int64(seq)-1, leaf); err != nil {
		return ErrProof
	}
	return nil
}

// CheckConsistency checks that the older tree is the start of the newer one.
func CheckConsistency(path []tlog.Hash, oldSize uint64, oldRoot tlog.Hash, size uint64, root tlog.Hash) error {
	if size > MaxSize || oldSize > size {
		return ErrProof
	}
	if err := tlog.CheckTree(path, int64(size), root, int64(oldSize), oldRoot); err != nil {
		return ErrProof
	}
	return nil
}
