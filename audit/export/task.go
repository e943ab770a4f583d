package export

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/uuid"
)

// A task is one bundle to write.
type task struct {
	kind  string // "export" or "evidence", for the record of the request
	query audit.Query

	// For an evidence bundle.
	include      func(*record.Header) bool // narrows the query
	includeText  string                    // says how, in the manifest
	withSettings bool                      // attach settings.json

	// Set by authorize.
	config
	grant    *grant.Grant
	manifest Manifest
}

// A finishedRecord is the payload of the record that a bundle was written.
type finishedRecord struct {
	Export   string `json:"export" pii:"none"`
	Elevated bool   `json:"elevated,omitempty"`
	Records  uint64 `json:"records"`
	Manifest string `json:"manifest_sha256" pii:"none"`
	Purpose  string `json:"purpose" e11y:"reason"`
}

var exportFinished = ledger.DefineOwn[finishedRecord]("export.finished", record.Note)

// authorize gets the task's grant, which freezes the query, and returns the context to run the task with.
func (t *task) authorize(
	ctx context.Context, reader *access.Reader, req access.Request, opts []Option,
) (context.Context, error) {
	var err error
	t.config, err = configure(t.query, opts)
	if err != nil {
		return nil, err
	}
	t.query.Payload = maps.Clone(t.query.Payload) // a job outlives the call that gave it the map

	details := map[string]string{"kind": t.kind, "format": string(t.format)}
	if t.region != "" {
		details["region"] = t.region
	}
	op := access.Operation{Action: access.Export, Query: t.query, Details: details}
	ctx, t.grant, err = issuerOf(reader).Issue(ctx, req, op)
	if err != nil {
		return nil, err
	}
	t.manifest = t.newManifest(req)
	return ctx, nil
}

// newManifest returns all of the manifest that is known before any record is read.
func (t *task) newManifest(req access.Request) Manifest {
	now := time.Now().UTC()
	id := uuid.New(now)
	m := Manifest{
		ID:         string(id.Append(nil)),
		Created:    now,
		Tenant:     t.grant.Tenant,
		By:         req.Principal.ID,
		Approver:   t.grant.Approver,
		Purpose:    req.Purpose,
		LegalBasis: req.LegalBasis,
		Region:     t.region,
		Format:     t.format,
		Elevated:   t.grant.Elevated(),
		Query:      t.grant.Conditions(t.query),
		Through:    t.grant.LastSeq,
		Chunks:     []Chunk{},
	}
	if !m.Elevated {
		m.RedactionPolicy = t.grant.Policy
	}
	if t.includeText != "" {
		m.Query["only"] = t.includeText
	}
	return m
}

// run writes the bundle. After an error it leaves no file behind.
func (t *task) run(ctx context.Context, dir *bundleDir) (*Manifest, error) {
	if err := t.write(ctx, dir); err != nil {
		return nil, packageError(errors.Join(err, dir.discard()))
	}
	return &t.manifest, nil
}

func (t *task) write(ctx context.Context, dir *bundleDir) error {
	log := t.grant.Log
	checkpoint, err := log.Seal(ctx, t.grant.Tenant)
	if checkpoint.Size == 0 {
		return err
	}
	// An error here only says that it was not kept elsewhere, which this bundle does not need.
	log.Report(err)
	if err := t.manifest.Checkpoint.UnmarshalText(checkpoint.Note); err != nil {
		return err
	}

	err = log.View(ctx, t.grant.Tenant, func(v *ledger.View) error {
		return t.writeChunks(ctx, v, dir, &checkpoint)
	})
	if err != nil {
		return err
	}
	if t.withSettings {
		file, err := writeSettings(ctx, t.grant, dir)
		if err != nil {
			return err
		}
		t.manifest.Attachments = append(t.manifest.Attachments, file)
	}

	signed, err := manifestStatement.Sign(log.Ring(), t.manifest)
	if err != nil {
		return err
	}
	manifestFile, err := dir.writeFile(manifestName, signed)
	if err != nil {
		return err
	}
	return t.recordFinished(ctx, manifestFile)
}

func (t *task) writeChunks(ctx context.Context, v *ledger.View, dir *bundleDir, checkpoint *merkle.Checkpoint) error {
	w := &chunkWriter{view: v, dir: dir, checkpoint: checkpoint, manifest: &t.manifest, maxRecords: t.maxChunkRecords}
	imported := &importList{dir: dir}
	render := func(records []*ledger.Record) (*batch, error) { return t.render(ctx, records) }
	write := func(b *batch) error {
		defer batchPool.Put(b)
		t.manifest.Erased += b.removed.Erased
		t.manifest.Archived += b.removed.Archived
		if t.progress != nil && len(b.items) > 0 {
			t.progress(b.items[len(b.items)-1].seq, t.grant.LastSeq)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := imported.add(b); err != nil {
			return err
		}
		return w.add(b)
	}
	query := t.grant.QueryWithRemoved(t.query)
	if err := ledger.Scan(v, query, render, write); err != nil {
		return err
	}
	gaps, err := v.Gaps(query)
	if err != nil {
		return err
	}
	t.manifest.Undecided = gaps.Undecided
	t.manifest.Purged = gaps.Purged
	if err := imported.finish(&t.manifest); err != nil {
		return err
	}
	return w.endChunk()
}

// recordFinished records the bundle in the log. It fails if the log was frozen meanwhile.
func (t *task) recordFinished(ctx context.Context, manifestFile File) error {
	return t.grant.Log.Update(ctx, t.grant.Tenant, func(tx *ledger.Tx) error {
		if err := tx.CheckFrozen(); err != nil {
			return err
		}
		_, err := exportFinished.Add(ctx, tx, finishedRecord{
			Export:   t.manifest.ID,
			Elevated: t.manifest.Elevated,
			Records:  t.manifest.Records,
			Manifest: manifestFile.SHA256,
			Purpose:  t.manifest.Purpose,
		})
		return err
	})
}
