package audit_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/keys"
)

func ExampleLog_Repair() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "audit")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // an example's scratch files
	path := filepath.Join(dir, "audit.db")
	ring, err := keys.Generate()
	if err != nil {
		log.Fatal(err)
	}
	store, err := sqlite.Open(path)
	if err != nil {
		log.Fatal(err)
	}

	var kept []audit.Checkpoint // from wherever WithCheckpoints has put them; a new log has none
	trail, err := audit.Open(ctx, store, ring, audit.WithKeptCheckpoints(kept...))
	if err != nil {
		log.Fatal(err)
	}
	defer trail.Close(ctx)
	if _, err := trail.Import(ctx, strings.NewReader(`{"time":"2026-01-05T09:00:00Z","name":"order.paid"}`)); err != nil {
		log.Fatal(err)
	}

	// Someone with the database, and no keys, takes the record out of the index.
	db, err := sql.Open("sqlite", path)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	if _, err := db.ExecContext(ctx, "DELETE FROM e11y_entries"); err != nil {
		log.Fatal(err)
	}
	_, err = trail.Verify(ctx)
	fmt.Println("tampered with:", errors.Is(err, audit.ErrTampered))

	result, err := trail.Repair(ctx, "verification failed")
	fmt.Println(result.Changes, err)
	// Output:
	// tampered with: true
	// [index entries rebuilt: 1] <nil>
}
