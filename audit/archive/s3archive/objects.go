package s3archive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/e11y-go/e11y/internal/audit/archiver"
)

// The SDK sets no deadline, and a silent server would stop archiving forever.
const (
	requestTimeout  = time.Minute      // for a request without an object
	transferTimeout = 15 * time.Minute // for one with
)

// maxAttempts is how often an operation is tried when other writers get in its way.
const maxAttempts = 8

var errRaced = errors.New("another writer keeps changing it")

func hasCode(err error, codes ...string) bool {
	failure, ok := errors.AsType[smithy.APIError](err)
	return ok && slices.Contains(codes, failure.ErrorCode())
}

// lostRace reports whether err comes of another writer's change.
func lostRace(err error) bool {
	return errors.Is(err, errRaced) ||
		hasCode(err, "ConditionalRequestConflict", "PreconditionFailed", "NoSuchKey", "NoSuchVersion")
}

// retry calls try until it does not lose a race, and names the object in its error.
func (b *bucket) retry(ctx context.Context, name string, try func() error) error {
	for n := 1; ; n++ {
		err := try()
		if err == nil {
			return nil
		}
		if n == maxAttempts || !lostRace(err) {
			return fmt.Errorf("%s/%s: %w", b.Location(), name, err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(rand.N(10 * time.Millisecond << n)):
		}
	}
}

// A version is one version of an object, or a delete marker.
type version struct {
	name     string // without the bucket's prefix
	id       string
	etag     string
	isLatest bool
	isMarker bool
}

// key returns the S3 key of an object.
func (b *bucket) key(name string) *string { return aws.String(b.prefix + name) }

// listVersions returns the versions of the objects whose names have a prefix, each object's newest first.
func (b *bucket) listVersions(ctx context.Context, namePrefix string) ([]version, error) {
	nameOf := func(key *string) string { return strings.TrimPrefix(aws.ToString(key), b.prefix) }
	input := &s3.ListObjectVersionsInput{Bucket: &b.name, Prefix: b.key(namePrefix)}
	pages := s3.NewListObjectVersionsPaginator(b.client, input)

	var versions []version
	for pages.HasMorePages() {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		page, err := pages.NextPage(ctx)
		cancel()
		if err != nil {
			return nil, err
		}
		for _, v := range page.Versions {
			versions = append(versions, version{
				name:     nameOf(v.Key),
				id:       aws.ToString(v.VersionId),
				etag:     aws.ToString(v.ETag),
				isLatest: aws.ToBool(v.IsLatest),
			})
		}
		for _, v := range page.DeleteMarkers {
			versions = append(versions, version{
				name:     nameOf(v.Key),
				id:       aws.ToString(v.VersionId),
				isLatest: aws.ToBool(v.IsLatest),
				isMarker: true,
			})
		}
	}
	return versions, nil
}

// versionsOf returns the versions of one object, newest first.
func (b *bucket) versionsOf(ctx context.Context, name string) ([]version, error) {
	versions, err := b.listVersions(ctx, name)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(versions, func(v version) bool { return v.name != name }), nil
}

func (b *bucket) List(ctx context.Context, folder string) ([]archiver.Object, error) {
	if folder != "" {
		folder += "/"
	}
	versions, err := b.listVersions(ctx, folder)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", b.Location(), err)
	}
	count := map[string]int{} // of each object's versions and markers
	for _, v := range versions {
		count[v.name]++
	}
	var objects []archiver.Object
	listed := map[string]bool{}
	for _, v := range versions {
		if v.isMarker || listed[v.name] {
			continue
		}
		listed[v.name] = true
		objects = append(objects, archiver.Object{Name: v.name, Shadowed: count[v.name] > 1})
	}
	return objects, nil
}

func (b *bucket) get(ctx context.Context, v version) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	input := &s3.GetObjectInput{Bucket: &b.name, Key: b.key(v.name), VersionId: &v.id}
	quiet := func(o *s3.Options) { o.DisableLogOutputChecksumValidationSkipped = true }
	object, err := b.client.GetObject(ctx, input, quiet)
	if err != nil {
		return nil, err
	}
	defer object.Body.Close() //nolint:errcheck // it was only read
	if aws.ToInt64(object.ContentLength) > archiver.MaxObjectBytes {
		return []byte{}, nil // we did not write it, so it must not hide the version below
	}
	return io.ReadAll(io.LimitReader(object.Body, archiver.MaxObjectBytes))
}

// contents fetches and yields the content of each version that is not a delete marker.
func (b *bucket) contents(ctx context.Context, versions []version) archiver.Versions {
	return func(yield func([]byte, error) bool) {
		for _, v := range versions {
			if v.isMarker {
				continue
			}
			content, err := b.get(ctx, v)
			if !yield(content, err) || err != nil {
				return
			}
		}
	}
}

func (b *bucket) Versions(ctx context.Context, name string) archiver.Versions {
	return func(yield func([]byte, error) bool) {
		// A version that was listed may be gone by the time that it is fetched.
		err := b.retry(ctx, name, func() error {
			versions, err := b.versionsOf(ctx, name)
			if err != nil {
				return err
			}
			for content, err := range b.contents(ctx, versions) {
				if err != nil {
					return err
				}
				if !yield(content, nil) {
					break
				}
			}
			return nil
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

// put writes an object if its current version has that etag, or with "" if it has none.
func (b *bucket) put(ctx context.Context, name string, content []byte, etag string, locked bool) error {
	sum := sha256.Sum256(content)
	input := &s3.PutObjectInput{
		Bucket:         &b.name,
		Key:            b.key(name),
		Body:           bytes.NewReader(content),
		ChecksumSHA256: aws.String(base64.StdEncoding.EncodeToString(sum[:])),
	}
	if etag == "" {
		input.IfNoneMatch = aws.String("*")
	} else {
		input.IfMatch = &etag
	}
	if locked {
		input.ObjectLockMode = b.mode
		input.ObjectLockRetainUntilDate = aws.Time(time.Now().Add(b.lock).UTC())
	}
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	_, err := b.client.PutObject(ctx, input)
	return err
}

// Probe writes an unlocked object, and deletes it if the role may. Readers ignore one that stays.
func (b *bucket) Probe(ctx context.Context, folder string) error {
	name := folder + "/.probe"
	if err := b.Create(ctx, name, []byte("e11y\n"), false); err != nil {
		return err
	}
	versions, err := b.versionsOf(ctx, name)
	if err != nil {
		return err
	}
	for _, v := range versions {
		_ = b.delete(ctx, v) // a role that never erases does without that right
	}
	return nil
}

func (b *bucket) Create(ctx context.Context, name string, content []byte, locked bool) error {
	return b.retry(ctx, name, func() error {
		err := b.put(ctx, name, content, "", locked)
		if hasCode(err, "PreconditionFailed") {
			return nil // the object is there already
		}
		return err
	})
}

func (b *bucket) Rewrite(ctx context.Context, name string, change func(archiver.Versions) ([]byte, error)) error {
	return b.retry(ctx, name, func() error { return b.rewriteOnce(ctx, name, change) })
}

// rewriteOnce is one attempt of Rewrite.
func (b *bucket) rewriteOnce(ctx context.Context, name string, change func(archiver.Versions) ([]byte, error)) error {
	old, err := b.versionsOf(ctx, name)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(old, func(v version) bool { return !v.isMarker }) {
		return nil // there is no such object
	}
	i := slices.IndexFunc(old, func(v version) bool { return v.isLatest })
	if i < 0 {
		return errRaced
	}
	latest := old[i]
	if latest.isMarker {
		// Servers disagree on what a condition means above a delete marker, so remove it and try again.
		if err := b.delete(ctx, latest); err != nil {
			return err
		}
		return errRaced
	}

	var lastRead []byte
	content, err := change(func(yield func([]byte, error) bool) {
		for content, err := range b.contents(ctx, old) {
			lastRead = content
			if !yield(content, err) {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	if len(old) == 1 && bytes.Equal(content, lastRead) {
		return nil
	}

	if err := b.put(ctx, name, content, latest.etag, false); err != nil {
		return err
	}
	// Only what was listed before the put: a later version is another writer's, made from ours.
	for _, v := range slices.Backward(old) {
		if err := b.delete(ctx, v); err != nil {
			return err
		}
	}
	return nil
}

func (b *bucket) delete(ctx context.Context, v version) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.name, Key: b.key(v.name), VersionId: &v.id})
	if err != nil && !hasCode(err, "NoSuchVersion", "NoSuchKey") {
		return fmt.Errorf("deleting an old version: %w", err)
	}
	return nil
}
