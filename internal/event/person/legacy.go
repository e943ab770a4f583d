package person

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
)

// Earlier releases filed an id as it was written, and a byte array as one id for
// each byte. This file has what it takes to find such data.

// A Match says whether something stands for an id.
type Match uint8

// The matches, in order of certainty.
const (
	No Match = iota
	Maybe
	Yes
)

// Spellings returns the canonical id, then the id as it is, then the other ways
// in which it is likely to have been written. Each comes once.
func Spellings(id string) []string {
	canonical := Canonical(id)
	all := []string{canonical, id}
	if IgnoresCase(id) {
		all = append(all, strings.ToUpper(canonical))
	}
	if isEmail(canonical) {
		lower := Lower(canonical)
		at := strings.LastIndexByte(lower, '@')
		name := lower[:at]
		domain := lower[at:]
		for _, spelled := range []string{name, Capitalize(name, 1), Capitalize(name, len(name))} {
			all = append(all, spelled+domain, spelled+Capitalize(domain, 1))
		}
	}
	var distinct []string
	for _, spelling := range all {
		if !slices.Contains(distinct, spelling) {
			distinct = append(distinct, spelling)
		}
	}
	return distinct
}

// Lower returns text as it is written in lower case: a Greek word ends with ς.
func Lower(text string) string {
	runes := []rune(Fold(text))
	for i, r := range runes {
		endsWord := i > 0 && unicode.IsLetter(runes[i-1]) && (i == len(runes)-1 || !unicode.IsLetter(runes[i+1]))
		if r == 'σ' && endsWord {
			runes[i] = 'ς'
		}
	}
	return string(runes)
}

// Capitalize returns text with a capital at the start of each of its first few words.
func Capitalize(text string, words int) string {
	inWord := false
	return strings.Map(func(r rune) rune {
		startsWord := !inWord && unicode.IsLetter(r)
		inWord = unicode.IsLetter(r)
		if !startsWord || words == 0 {
			return r
		}
		words--
		return unicode.ToUpper(r)
	}, text)
}

// ReadList says what numbers from 0 to 255 were, now that their Go type is lost: the
// bytes of the one id that [FromArray] makes of them, or a list of small ids.
func ReadList(numbers []byte) (oneID, manyIDs Match) {
	const minIDSize = 3
	if len(numbers) < minIDSize {
		return No, Yes
	}
	sorted := slices.Sorted(slices.Values(numbers))
	hasZero := sorted[0] == 0
	distinct := len(slices.Compact(slices.Clone(sorted))) == len(numbers)
	ordered := bytes.Equal(sorted, numbers)
	small := sorted[len(sorted)-1] < 128
	likeList := distinct && !hasZero && (ordered || small)
	commonSize := slices.Contains(commonIDSizes, len(numbers))

	switch {
	case likeList && hasUUIDBits(numbers):
		return Maybe, Maybe
	case likeList:
		return Maybe, Yes
	case hasUUIDBits(numbers), commonSize && bytes.HasPrefix(numbers, []byte{0, 0}):
		return Yes, No
	case commonSize:
		// No list spells a wanted id by chance, but a list it may be.
		return Yes, Maybe
	}
	return Yes, Yes
}

// MayBeOneID reports whether a set of numbers, sorted and each once, looks like what is left of one id's bytes.
func MayBeOneID(set []byte) bool {
	const minDistinct = 4
	return len(set) >= minDistinct || len(set) > 1 && set[0] == 0 // a numbered id is mostly zeros
}

// commonIDSizes are those of an ObjectID, a UUID or ULID, and SHA-1 and SHA-256 sums.
var commonIDSizes = []int{12, UUIDSize, 20, 32}

// hasUUIDBits reports whether b has a version and the variant of RFC 9562.
func hasUUIDBits(b []byte) bool {
	if len(b) != UUIDSize {
		return false
	}
	version := b[6] >> 4
	return version >= 1 && version <= 8 && b[8]>>6 == 0b10
}
