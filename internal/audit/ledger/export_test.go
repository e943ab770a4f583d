package ledger

// ShrinkRuns makes the index's runs small, so that a short log has both levels. The
// narrow ones have that many records, which is at least 8, and the wide ones so many times more.
func ShrinkRuns(span, times uint64) (undo func()) {
	full := levels
	levels = [...]level{{span: span, bucketBits: 1}, {span: span * times, bucketBits: 1, firstSlot: 4}}
	return func() { levels = full }
}
