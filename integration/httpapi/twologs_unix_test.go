//go:build unix

package httpapi_test

import (
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/postgres"
	"github.com/e11y-go/e11y/internal/testutil/pgtest"
)

func TestTwoLogsOnPostgreSQL(t *testing.T) {
	server := pgtest.Start(t)
	testTwoLogs(t, func(t *testing.T) audit.Store {
		return must(postgres.Open(t.Context(), server.URL("postgres", server.NewSchema(t))))
	})
}
