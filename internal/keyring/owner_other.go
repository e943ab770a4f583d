//go:build !unix

package keyring

import "os"

func keepOwner(*os.File, string) error { return nil }
