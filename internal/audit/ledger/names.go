package ledger

import (
	"strings"
	"unicode"
)

// ownNameOutline is the outline of [OwnNamePrefix].
var ownNameOutline = outlineOf(OwnNamePrefix)

// ResemblesOwnName reports whether a person, or a search that ignores case, could take
// name for that of one of the log's own records.
func ResemblesOwnName(name string) bool {
	return strings.HasPrefix(outlineOf(name), ownNameOutline)
}

// outlineOf returns an event's name, which is ASCII, with one character for those that
// look alike, and one dot after each word.
func outlineOf(name string) string {
	outline := make([]byte, 0, len(name)+1)
	for _, r := range name + "." {
		switch r = unicode.ToLower(r); r {
		case '.', '_', '-':
			if len(outline) > 0 && outline[len(outline)-1] != '.' {
				outline = append(outline, '.')
			}
		case 'l', 'i':
			outline = append(outline, '1')
		default:
			outline = append(outline, byte(r))
		}
	}
	return string(outline)
}
