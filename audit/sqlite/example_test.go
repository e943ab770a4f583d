package sqlite_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/keys"
)

func Example() {
	ctx := context.Background()
	dir, _ := os.MkdirTemp("", "sqlite")
	defer os.RemoveAll(dir) //nolint:errcheck // an example's scratch files
	path := filepath.Join(dir, "audit.db")

	// A program that only reads takes a wrong path for an error.
	_, err := sqlite.Open(path, sqlite.WithReadOnly())
	fmt.Println("no store yet:", errors.Is(err, fs.ErrNotExist))

	store, err := sqlite.Open(path)
	if err != nil {
		log.Fatal(err)
	}
	ring, _ := keys.Generate() // a service loads its keyring, with keys.Load
	trail, err := audit.Open(ctx, store, ring)
	if err != nil {
		log.Fatal(err)
	}
	defer trail.Close(ctx) // and the store with it

	report, err := trail.Verify(ctx)
	fmt.Println("records:", report.Intact(), err)
	// Output:
	// no store yet: true
	// records: 0 <nil>
}
