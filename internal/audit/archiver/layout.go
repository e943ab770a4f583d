package archiver

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The suffixes of the names of a segment's objects.
const (
	keysSuffix     = ".keys"
	recordsSuffix  = ".jsonl.gz"
	manifestSuffix = ".manifest"
)

// dayLayout names the folder of a day.
const dayLayout = "2006/01/02"

// folderOf returns a name for a tenant that is safe on every file system, also
// one that ignores case.
func folderOf(tenant string) string {
	const maxLen = 120
	if tenant == "" {
		return "default"
	}
	folder := []byte("tenant-")
	for _, c := range []byte(tenant) {
		isLower := 'a' <= c && c <= 'z'
		isDigit := '0' <= c && c <= '9'
		if isLower || isDigit || c == '-' {
			folder = append(folder, c)
		} else {
			folder = fmt.Appendf(folder, "_%02x", c)
		}
	}
	if len(folder) > maxLen {
		return fmt.Sprintf("%s__%.16x", folder[:maxLen], sha256.Sum256([]byte(tenant)))
	}
	return string(folder)
}

// A segmentRef says where the objects of one segment are, and which of them exist.
type segmentRef struct {
	base        string // their name without its suffix
	first, last uint64 // sequence numbers

	hasRecords  bool
	hasManifest bool
	shadowed    []string // the names of those with several versions, or a delete marker
}

func newSegmentRef(tenant string, day time.Time, first, last uint64) segmentRef {
	base := path.Join(folderOf(tenant), day.UTC().Format(dayLayout), fmt.Sprintf("%013d-%013d", first, last))
	return segmentRef{base: base, first: first, last: last}
}

// folder returns the folder of the segment's tenant.
func (r *segmentRef) folder() string {
	folder, _, _ := strings.Cut(r.base, "/")
	return folder
}

// objectName captures the base, the first and the last sequence number, and the suffix.
var objectName = regexp.MustCompile(
	`^((?:default|tenant-[a-z0-9_-]+)/\d{4}/\d\d/\d\d/(\d{13})-(\d{13}))(\.keys|\.jsonl\.gz|\.manifest)$`)

// segmentRefs are the segments of one tenant, in order.
type segmentRefs []segmentRef

// listSegmentsByFolder returns the segments under a folder, by their tenants'
// folders. Objects that are no part of an archive are ignored.
func listSegmentsByFolder(ctx context.Context, store Store, folder string) (map[string]segmentRefs, error) {
	objects, err := store.List(ctx, folder)
	if err != nil {
		return nil, err
	}
	byBase := map[string]segmentRef{}
	for _, o := range objects {
		match := objectName.FindStringSubmatch(o.Name)
		if match == nil {
			continue
		}
		base := match[1]
		ref := byBase[base]
		ref.base = base
		ref.first, _ = strconv.ParseUint(match[2], 10, 64)
		ref.last, _ = strconv.ParseUint(match[3], 10, 64)
		switch match[4] {
		case recordsSuffix:
			ref.hasRecords = true
		case manifestSuffix:
			ref.hasManifest = true
		}
		if o.Shadowed {
			ref.shadowed = append(ref.shadowed, o.Name)
		}
		byBase[base] = ref
	}

	byFolder := map[string]segmentRefs{}
	for _, ref := range slices.SortedFunc(maps.Values(byBase), compareRefs) {
		byFolder[ref.folder()] = append(byFolder[ref.folder()], ref)
	}
	return byFolder, nil
}

// compareRefs orders segments by their records, and copies of one segment by their days.
func compareRefs(a, b segmentRef) int {
	return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(a.last, b.last), cmp.Compare(a.base, b.base))
}

func listSegments(ctx context.Context, store Store, tenant string) (segmentRefs, error) {
	folder := folderOf(tenant)
	byFolder, err := listSegmentsByFolder(ctx, store, folder)
	return byFolder[folder], err
}

// finished returns the segments with a manifest that follow each other from the first record on.
func (s segmentRefs) finished() segmentRefs {
	var chain segmentRefs
	for _, ref := range s {
		if ref.hasManifest && ref.first == chain.end()+1 && ref.last >= ref.first {
			chain = append(chain, ref)
		}
	}
	return chain
}

// end returns the number of the last record, or 0.
func (s segmentRefs) end() uint64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].last
}
