package httpapi

import (
	"net/http"
	"strconv"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/record"
)

func (c *call) listCheckpoints() error {
	params, err := c.parameters()
	if err != nil {
		return err
	}
	before, err := strconv.ParseUint(params.take("before", "0"), 10, 63)
	if err != nil {
		return invalid.errorf(`"before" must be a checkpoint's size`)
	}
	if err := params.checkNoneLeft(); err != nil {
		return err
	}
	stored, err := c.reader.Checkpoints(c.ctx, c.req, before)
	if err != nil {
		return err
	}
	type checkpoint struct {
		Size uint64           `json:"size"`
		Root []byte           `json:"root"`
		Note audit.Checkpoint `json:"note"`
	}
	checkpoints := make([]checkpoint, len(stored))
	for i, note := range stored {
		root := note.Root()
		checkpoints[i] = checkpoint{Size: note.Size(), Root: root[:], Note: note}
	}
	return c.reply(http.StatusOK, map[string]any{"checkpoints": checkpoints})
}

func (c *call) proveRecord() error {
	proof, err := c.reader.Prove(c.ctx, c.req, c.r.PathValue("id"))
	if err != nil {
		return err
	}
	header, err := record.ParseHeader(proof.Header)
	if err != nil {
		return err
	}
	// The signed header says the same, but only to who can read it.
	response := struct {
		*audit.Proof
		Imported bool      `json:"imported,omitempty"`
		Stored   time.Time `json:"stored,omitzero"`
	}{Proof: proof}
	if header.Kind == record.Imported {
		response.Imported = true
		response.Stored = header.Stored.UTC()
	}
	return c.reply(http.StatusOK, response)
}

func (c *call) proveConsistency() error {
	var body struct {
		Older audit.Checkpoint `json:"older"`
		Newer audit.Checkpoint `json:"newer"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	// Checked first, or a caller's forgery would raise the alarm for a damaged log.
	if !c.isOwnCheckpoint(body.Older) || !c.isOwnCheckpoint(body.Newer) {
		return invalid.errorf(`"older" and "newer" must be signed checkpoints of this tenant's log`)
	}
	if body.Older.Size() > body.Newer.Size() {
		return invalid.errorf(`"older" covers more records than "newer"`)
	}
	proof, err := c.reader.ProveConsistency(c.ctx, c.req, body.Older, body.Newer)
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, proof)
}

// isOwnCheckpoint reports whether checkpoint is a signed one of the call's log.
func (c *call) isOwnCheckpoint(checkpoint audit.Checkpoint) bool {
	if checkpoint.Size() == 0 || checkpoint.Tenant() != event.TenantFrom(c.ctx) {
		return false
	}
	return checkpoint.Verify(c.publicKeys()) == nil
}
