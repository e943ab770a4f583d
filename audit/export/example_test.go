package export_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/keys"
)

// An auditor needs the bundle and the public keys, and nothing else.
func ExampleVerify() {
	text, err := os.ReadFile("testdata/v1/public.txt")
	if err != nil {
		log.Fatal(err)
	}
	public, err := keys.ParsePublic(text)
	if err != nil {
		log.Fatal(err)
	}
	result, err := export.Verify(context.Background(), os.DirFS("testdata/v1/redacted-csv"), public)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Manifest.Records, "records. Not proven:")
	fmt.Println(result.NotProven[0])
	// Output:
	// 4 records. Not proven:
	// What else a row says: it is redacted, so only the manifest vouches for its content.
}
