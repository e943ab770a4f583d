// Package mem is the module's only use of unsafe. It lets text move between
// pooled buffers and code that reads strings without being copied.
package mem

import "unsafe"

// String returns b as a string, without copying. The string is valid only
// while b is unchanged, so it must never reach a user's code.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Bytes returns s as bytes, without copying. They must not be written to.
func Bytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
