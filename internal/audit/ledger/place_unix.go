//go:build unix

package ledger

import (
	"fmt"
	"io/fs"
	"syscall"
)

// fileNumber returns a file's device and inode.
func fileNumber(info fs.FileInfo) string {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return ""
	}
	return fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}
