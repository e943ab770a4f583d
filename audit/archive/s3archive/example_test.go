package s3archive_test

import (
	"context"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/archive/s3archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/keys"
)

// This one needs a bucket, so the tests only compile it.
func ExampleNew() {
	ctx := context.Background()
	log := must(audit.Open(ctx, must(sqlite.Open("audit.db")), must(keys.Load("keys.json"))))
	defer log.Close(ctx)
	cfg := must(config.LoadDefaultConfig(ctx))

	store, err := s3archive.New(ctx, s3.NewFromConfig(cfg), "audit-archive", s3archive.WithPrefix("prod"),
		s3archive.WithLock(time.Duration(retention.Years(7))), s3archive.WithLockMode(types.ObjectLockModeCompliance))
	if err != nil {
		panic(err)
	}
	must(must(archive.New(log, store)).Sync(ctx))
}
