package ledger_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/pii"
)

func (g *game) query() {
	q := pick(g.random, []audit.Query{
		{},
		{Name: pick(g.random, definitions).Name},
		{Subject: pick(g.random, subjects)},
		{Subject: pick(g.random, subjects), Newest: true},
		{Until: time.Now().Add(-time.Hour)},
	})
	g.checkQuery(q)
}

// checkQuery also holds to the model the records that come before an error.
func (g *game) checkQuery(q audit.Query) {
	want := slices.DeleteFunc(g.recordsOf(q.Subject), func(e *modelEvent) bool {
		return (q.Name != "" && q.Name != e.name) || (!q.Until.IsZero() && !e.old)
	})
	if q.Newest {
		slices.Reverse(want)
	}
	skipUnsure := func(seq uint64) {
		for len(want) > 0 && want[0].moved && (want[0].seq != seq || !want[0].mayBeBack) {
			want = want[1:]
		}
	}
	for r, err := range g.log.Query(g.ctx, q) {
		if err != nil {
			g.succeeded(fmt.Sprintf("Query %+v", q), err)
			return
		}
		if strings.HasPrefix(r.Name, ledger.OwnNamePrefix) {
			continue
		}
		skipUnsure(r.Seq)
		if len(want) == 0 || r.ID != want[0].id {
			g.failf("Query %+v gave record %d, want the first of %v", q, r.Seq, seqsOf(want))
		}
		want[0].token = tokenIn(r)
		want = want[1:]
	}
	g.succeeded(fmt.Sprintf("Query %+v", q), nil)
	skipUnsure(0)
	if len(want) > 0 {
		g.failf("Query %+v left out the records %v", q, seqsOf(want))
	}
}

func seqsOf(events []*modelEvent) (seqs []uint64) {
	for _, e := range events {
		seqs = append(seqs, e.seq)
	}
	return seqs
}

func tokenIn(r *audit.Record) string {
	var line struct{ Payload struct{ Extra string } }
	_ = json.Unmarshal(r.Event.AppendJSON(nil), &line) // an empty token fails the next check
	return line.Payload.Extra
}

func (g *game) get() {
	e := pick(g.random, g.stored)
	r, err := g.log.Get(g.ctx, e.id)
	isAway := errors.Is(err, audit.ErrRemoved) || errors.Is(err, audit.ErrNotFound)
	if isAway && (e.destroyed || e.moved) {
		return
	}
	if !g.succeeded(fmt.Sprint("Get of record ", e.seq), err) {
		return
	}
	if r.Seq != e.seq || e.destroyed || (e.moved && !e.mayBeBack) {
		g.failf("Get gave record %d, want %+v", r.Seq, e)
	}
	e.token = tokenIn(r)
}

// reveal checks every value that a record needs, and every one that was erased.
func (g *game) reveal() {
	needed := map[string]string{}
	for _, e := range g.recordsOf("") {
		if e.token != "" {
			needed[e.token] = e.secret
		}
	}
	for _, token := range slices.Sorted(maps.Keys(needed)) {
		got, err := pii.Reveal(g.ctx, g.vault, "", token)
		if g.succeeded("Reveal of "+needed[token], err) && got != needed[token] {
			g.failf("Reveal = %q, want %q", got, needed[token])
		}
	}
	for _, token := range slices.Sorted(maps.Keys(g.gone)) {
		_, err := pii.Reveal(g.ctx, g.vault, "", token)
		if errors.Is(err, pii.ErrNotFound) {
			continue
		}
		if g.succeeded("Reveal of the erased "+g.gone[token], err) {
			g.failf("an erased value came back")
		}
	}
}

// verify holds a store that passes to the model, with no error allowed.
func (g *game) verify() {
	wasPlaying := g.playing
	g.playing = false // no change may come between the verdict and the look
	defer func() { g.playing = wasPlaying }()
	report, err := g.log.Verify(g.ctx, audit.WithTrusted(g.kept...))
	if wasPlaying && errors.Is(err, audit.ErrTampered) {
		g.trace("Verify: %v", err)
		return
	}
	g.succeeded("Verify", err)
	if len(report.Logs) != 1 || report.Logs[0].Size != g.size {
		g.failf("Verify found the logs %+v, want one of %d records", report.Logs, g.size)
	}

	g.checkQuery(audit.Query{})
	for _, subject := range subjects {
		g.checkQuery(audit.Query{Subject: subject})
	}
	g.listHolds()
	g.reveal()
	for _, r := range g.holder.current {
		isKey := r.table.name == "e11y_keys"
		isDestroyed := func(e *modelEvent) bool { return e.destroyed && e.seq == r.seq() }
		if isKey && slices.ContainsFunc(g.stored, isDestroyed) {
			g.failf("the store has the key of a destroyed record, number %d", r.seq())
		}
	}
}
