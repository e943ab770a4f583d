package retention

import (
	"slices"

	"github.com/e11y-go/e11y/internal/audit/archiver"
)

// sortArchives notes in state which of a log's archives are this store's, and which the original's.
func (m *Manager) sortArchives(state *tenantState, registered []archiver.Registration) {
	for _, r := range registered {
		if !r.Foreign {
			state.archives = append(state.archives, r)
			continue
		}
		state.foreign = append(state.foreign, r.Location)
		if len(m.archives) == 0 || m.hasArchive(r.Location) {
			state.cannotMove = true
		}
	}
}

// hasArchive reports whether the manager was given the archive at a location.
func (m *Manager) hasArchive(location string) bool {
	return slices.ContainsFunc(m.archives, func(a *archiver.Archive) bool { return a.Location() == location })
}

// describeForeign returns a sentence for each archive that a copy of a store has left alone.
func describeForeign(locations ...[]string) (sentences []string) {
	for _, location := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(locations...)))) {
		sentence := "The archive at " + location + ", which this store has not taken over: the store is a copy, or has moved."
		sentences = append(sentences, sentence)
	}
	return sentences
}
