package ledger

// mergeRun is buildRun for a wide run, from the bound pages of the narrow ones inside
// it, which is several times quicker than from the records. It returns [errUnbound]
// if it cannot be sure that those pages are the current ones.
func (v *View) mergeRun(wide run) (pages [][]byte, b *binding, err error) {
	rs, err := v.removalsFrom(wide.first)
	if err != nil {
		return nil, nil, err
	}
	// A page from before an erasure is complete too, and would bring the erased terms back.
	if rs.destroyed.Overlaps(wide.first, wide.last) {
		return nil, nil, errUnbound
	}

	builder := newRunBuilder(wide, nil)
	var aliases []posting
	for first := wide.first; first <= wide.last; first += levels[0].span {
		narrow := levels[0].runAt(first)
		if err := builder.addPages(v, narrow); err != nil {
			return nil, nil, err
		}
		bound, err := v.bindingOf(narrow)
		if err != nil {
			return nil, nil, err
		}
		narrow.eachPosting(bound.aliases, func(key, seq uint64) { aliases = append(aliases, posting{key: key, seq: seq}) })
	}
	pages = builder.finish(v)
	return pages, newBinding(v.facts.head, pages, wide.encodePostings(aliases)), nil
}

// addPages adds all that a narrower run lists.
func (b *runBuilder) addPages(v *View, narrow run) error {
	page, err := v.boundPage(narrow, narrow.summarySlot())
	if err != nil {
		return err
	}
	s := parseSummary(page)
	b.earliest = min(b.earliest, s.earliest)
	b.latest = max(b.latest, s.latest)
	for _, name := range s.names {
		b.nameKeys[name] = nameKey(name)
	}

	for slot := narrow.summarySlot() + 1; slot <= narrow.lastSlot(); slot++ {
		page, err := v.boundPage(narrow, slot)
		if err != nil {
			return err
		}
		narrow.eachPosting(page, b.addPosting)
	}
	return nil
}

// eachPosting calls do with every posting of a bucket's page.
func (r run) eachPosting(page []byte, do func(key, seq uint64)) {
	for key, steps := range pageKeys(page) {
		for _, seq := range decodeSteps(steps, r.first-1) {
			do(key, seq)
		}
	}
}
