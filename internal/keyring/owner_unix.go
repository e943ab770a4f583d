//go:build unix

package keyring

import (
	"os"
	"syscall"
)

// keepOwner gives f to the owner of the file that it will replace, so that a
// rotation by root does not lock the service out of its keys.
func keepOwner(f *os.File, replaced string) error {
	if info, err := os.Stat(replaced); err == nil && os.Geteuid() == 0 {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok {
			return f.Chown(int(stat.Uid), int(stat.Gid))
		}
	}
	return nil
}
