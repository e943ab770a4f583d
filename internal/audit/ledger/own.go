package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// An OwnRecordType is one type of the log's own records, whose payload is a T.
type OwnRecordType[T any] struct {
	def  *snapshot.Definition
	kind record.Kind
}

// DefineOwn declares the record named [OwnNamePrefix] and then name. It panics on an
// invalid declaration, so it belongs in a package's variables.
func DefineOwn[T any](name string, kind record.Kind) OwnRecordType[T] {
	def, err := eventconv.Define[T](event.Declaration{Name: OwnNamePrefix + name, Audited: true})
	if err != nil || !kind.Own() {
		panic(fmt.Sprintf("ledger: the record %s cannot be declared: %v", name, err))
	}
	return OwnRecordType[T]{def: def, kind: kind}
}

// Name returns the full name of these records.
func (o OwnRecordType[T]) Name() string { return o.def.Name }

// Draft returns a record for the tenant and by the actor of ctx.
func (o OwnRecordType[T]) Draft(ctx context.Context, l *Log, payload T) (*Draft, error) {
	e, err := eventconv.New(ctx, o.def, payload)
	if err != nil {
		return nil, err
	}
	return l.Draft(ctx, Input{Event: eventconv.Unwrap(e), Kind: o.kind})
}

// Add stores a record, by the actor of ctx, in a transaction.
func (o OwnRecordType[T]) Add(ctx context.Context, tx *Tx, payload T) (Receipt, error) {
	d, err := o.draftFor(ctx, tx, payload)
	if err != nil {
		return Receipt{}, err
	}
	return tx.Add(d)
}

func (o OwnRecordType[T]) draftFor(ctx context.Context, tx *Tx, payload T) (*Draft, error) {
	return o.Draft(event.WithTenant(ctx, tx.tenant.name), tx.log, payload)
}

// Add stores a draft of the transaction's tenant.
func (tx *Tx) Add(d *Draft) (Receipt, error) {
	if d.tenant.name != tx.tenant.name {
		return Receipt{}, errors.New("the record is another tenant's")
	}
	if d.header.Kind == record.Removal {
		d.attach(&tx.annex)
		tx.annex = annex{}
	}
	if err := tx.add([]*Draft{d}); err != nil {
		return Receipt{}, err
	}
	return d.Receipt, d.Err
}

// An OwnRecord is one of the log's own records, read back.
type OwnRecord[T any] struct {
	Payload T           `json:"payload"`
	Actor   event.Actor `json:"actor"`
}

// Read returns the content of a Readable record of this type.
func (o OwnRecordType[T]) Read(r *Record) (own OwnRecord[T], err error) {
	if err := CheckOwnVersions(r); err != nil {
		return own, err
	}
	if err := json.Unmarshal(r.Body.Line, &own); err != nil {
		return own, fmt.Errorf("record %d (%s) cannot be read, and may be from a newer release: %w", r.Row.Seq, o.Name(), err)
	}
	return own, nil
}

// CheckOwnVersions refuses the log's own records if they are of a later release,
// which may forbid or protect something in a way that this one would miss.
func CheckOwnVersions(records ...*Record) error {
	for _, r := range records {
		if h := &r.Header; h.Version > 1 {
			return fmt.Errorf("record %d (%s) has format %d and this release reads up to 1; %w",
				h.Seq, h.Name, h.Version, record.ErrNewer)
		}
	}
	return nil
}
