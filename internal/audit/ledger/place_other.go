//go:build !unix

package ledger

import "io/fs"

// fileNumber returns nothing: here a file is known by its path alone.
func fileNumber(fs.FileInfo) string { return "" }
