package archiver

import (
	"context"
	"errors"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A registrationRecord is the payload of the records that start and end a log's use of an archive.
type registrationRecord struct {
	Location string `json:"location"`
	Settings string `json:"settings,omitempty"`
	Reason   string `json:"reason,omitempty" e11y:"reason"`

	// Store is the one that writes to the archive from here on. Earlier releases name none.
	Store ledger.Place `json:"store,omitzero"`
	// Copy says that the archive still exists, and that this log is a copy which leaves it alone.
	// An earlier release takes the archive for gone, and so leaves it alone too.
	Copy bool `json:"copy,omitempty"`
}

// A Summary is what one Sync or Restore did to one log.
type Summary struct {
	Location string `json:"location"`
	Segments int    `json:"segments"`
	Records  uint64 `json:"records"`
	Through  uint64 `json:"through"`
	Reason   string `json:"reason,omitempty" e11y:"reason"`
}

var (
	archiveStarted   = ledger.DefineOwn[registrationRecord]("archive.started", record.Standing)
	archiveForgotten = ledger.DefineOwn[registrationRecord]("archive.forgotten", record.Standing)
	archiveWritten   = ledger.DefineOwn[Summary]("archive.written", record.Note)
	archiveRestored  = ledger.DefineOwn[Summary]("archive.restored", record.Note)

	// archiveWrittenForGood is archiveWritten of a kind that no retention rule can remove.
	archiveWrittenForGood = ledger.DefineOwn[Summary]("archive.written", record.Removal)
)

// Forget records that a tenant's log has no archive at a location any more.
func Forget(ctx context.Context, log *ledger.Log, tenant, location, reason string) error {
	return log.Update(ctx, tenant, func(tx *ledger.Tx) error {
		known, err := registryOf(&tx.View)
		if err != nil {
			return err
		}
		if known.find(location) == nil {
			return errors.New("the log knows of no archive at " + location)
		}
		_, err = archiveForgotten.Add(ctx, tx, registrationRecord{Location: location, Reason: reason})
		return err
	})
}

// recordedEnd returns how many records an archive has according to the log's own records.
//
// A retention rule may purge most of those, but not the first, nor one that follows
// the destruction of keys. So an archive that is this long has lost every key that it
// should have, and whatever else it lacks can be written again.
func recordedEnd(v *ledger.View, archive *Registration) (uint64, error) {
	if archive == nil {
		return 0, nil
	}
	for r, err := range v.Find(ledger.Query{Name: archiveWritten.Name(), First: archive.startSeq, Newest: true}) {
		if err != nil {
			return 0, err
		}
		own, err := archiveWritten.Read(r)
		if err != nil {
			return 0, err
		}
		if own.Payload.Location == archive.Location {
			return own.Payload.Through, nil
		}
	}
	return 0, nil
}
