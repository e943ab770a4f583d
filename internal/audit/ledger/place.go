package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A Place is where a store is. It is in no row, so it tells a store from a copy of all its rows.
type Place struct {
	Kind    string `json:"kind"`              // sqlitePlace or postgresPlace
	Name    string `json:"name"`              // a file's path, or database.schema
	Object  string `json:"object,omitempty"`  // the numbers of the file or the table, which a rename keeps
	Cluster string `json:"cluster,omitempty"` // PostgreSQL's system identifier, if the role may read it
}

// The kinds of place.
const (
	sqlitePlace   = "sqlite"
	postgresPlace = "postgres"
)

// isPostgres tells the two stores apart, for the few statements that they do not share.
func isPostgres(db sqldb.DB) bool { return db.HasOutbox() }

// Place returns where the view's store is.
func (v *View) Place() (Place, error) { return placeOf(v.log.db, v.conn) }

func placeOf(db sqldb.DB, c sqldb.Conn) (Place, error) {
	if isPostgres(db) {
		return placeOfTables(c)
	}
	p := Place{Kind: sqlitePlace}
	err := c.Query(`SELECT file FROM pragma_database_list WHERE name = 'main'`, nil, func(r sqldb.Row) error {
		p.Name = string(r.Bytes(0))
		return nil
	})
	if info, err := os.Stat(p.Name); err == nil { // an open file may have been renamed
		p.Object = fileNumber(info)
	}
	return p, err
}

// placeOfTables is placeOf for PostgreSQL.
func placeOfTables(c sqldb.Conn) (Place, error) {
	const statement = `SELECT d.datname || '.' || t.relnamespace::regnamespace::text, d.oid::text || ':' || t.oid::text,
		has_function_privilege('pg_control_system()', 'EXECUTE')::int::bigint
		FROM pg_database d, pg_class t WHERE d.datname = current_database() AND t.oid = 'e11y_logs'::regclass`
	p := Place{Kind: postgresPlace}
	mayReadCluster := false
	err := c.Query(statement, nil, func(r sqldb.Row) error {
		p.Name = string(r.Bytes(0))
		p.Object = string(r.Bytes(1))
		mayReadCluster = r.Int(2) != 0
		return nil
	})
	if err != nil || !mayReadCluster {
		return p, err
	}
	err = c.Query(`SELECT system_identifier::text FROM pg_control_system()`, nil, func(r sqldb.Row) error {
		p.Cluster = string(r.Bytes(0))
		return nil
	})
	return p, err
}

// Continues reports whether the store at p is the one that was at earlier: it is
// still there, was put back there, or was renamed or upgraded in place.
func (p Place) Continues(earlier Place) bool {
	if p.Kind != earlier.Kind {
		return false
	}
	sameName := p.Name == earlier.Name
	sameObject := p.Object != "" && p.Object == earlier.Object
	if p.Kind == sqlitePlace {
		// The number of a deleted file is soon given to another, so it counts only if no other has the name.
		return sameName || (sameObject && !isOtherFile(earlier.Name, p.Object))
	}
	sameCluster := p.Cluster == earlier.Cluster || p.Cluster == "" || earlier.Cluster == ""
	if sameCluster {
		return sameName || sameObject
	}
	return sameName && sameObject // as pg_upgrade leaves them
}

// isOtherFile reports whether there is a file at path with another number.
func isOtherFile(path, number string) bool {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return false
	}
	return err != nil || fileNumber(info) != number
}

// A CopyMark says that a log's first records were copied from another store. It is
// a row of the vault, since a log with a record of its own could no longer catch up
// with the original's archive.
type CopyMark struct {
	Size uint64 `json:"size"` // of the log, when it was marked
	At   Place  `json:"at"`   // where the copy was made
}

// copyMarkSlot returns the mark's slot in the vault. No token has a NUL.
func (v *View) copyMarkSlot() []byte {
	term := v.tenant.hasher.Term(record.VaultTerm, "\x00copy", "")
	return term[:]
}

// CopyMark returns the log's mark, or a zero one.
func (v *View) CopyMark() (mark CopyMark, err error) {
	slot := v.copyMarkSlot()
	err = v.conn.Query(`SELECT expires, sealed FROM e11y_vault WHERE slot = $1`, []any{slot}, func(r sqldb.Row) error {
		value, err := openVaultValue(v.log.generation, v.tenant, slot, r.Int(0), r.Bytes(1))
		if err != nil {
			return ClassifyError("the mark of a copied log", err)
		}
		return json.Unmarshal(value, &mark)
	})
	return mark, err
}

// MarkCopy notes that all the records so far are another store's.
func (tx *Tx) MarkCopy() error { return tx.markCopy() }

// markCopy is [Tx.MarkCopy] for a view whose connection can write.
func (v *View) markCopy() error {
	here, err := v.Place()
	if err != nil {
		return err
	}
	value, err := json.Marshal(CopyMark{Size: v.Size, At: here})
	if err != nil {
		return err
	}
	slot := v.copyMarkSlot()
	if err := v.conn.Exec(`DELETE FROM e11y_vault WHERE slot = $1`, slot); err != nil {
		return err
	}
	sealed := record.Wrap(v.log.ring.Set().Current(), "vault", vaultScope(v.tenant, slot, neverExpires), value)
	const insert = `INSERT INTO e11y_vault (slot, tenant, expires, sealed) VALUES ($1, $2, $3, $4)`
	if err := v.conn.Exec(insert, slot, v.tenant.name, int64(neverExpires), sealed); err != nil {
		return fmt.Errorf("marking the log as a copy: %w", err)
	}
	return nil
}
