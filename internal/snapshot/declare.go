package snapshot

// Declare gives a parsed value the rules of f, when its type is not at hand for
// [Tape.Attach]. Nobody else may be reading the tape.
func (v Value) Declare(f *Field) {
	v.node().field = f
	v.tape.Overrides = v.tape.Overrides || len(f.Tag.Overrides) > 0
}
