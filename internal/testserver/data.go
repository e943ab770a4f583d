package testserver

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// Data returns a file of the public test data, which lies in shared/data beside
// the checkout. Without it the test is skipped, or fails under [RequireVariable].
func Data(t testing.TB, name string) []byte {
	t.Helper()
	_, here, _, _ := runtime.Caller(0)
	content, err := os.ReadFile(filepath.Join(filepath.Dir(here), "../../../shared/data", name))
	if os.IsNotExist(err) && os.Getenv(RequireVariable) == "" {
		t.Skipf("the public test data is not beside the checkout: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	return content
}
