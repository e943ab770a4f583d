package ledger

import "regexp"

// ownNameLookalike matches [OwnNamePrefix] in any case, with characters that look alike, and with
// other separators. A dot must end it: "e11y.audit_trail." is another word.
var ownNameLookalike = regexp.MustCompile(`(?i)^[._-]*e[1li][1li]y[._-]+aud[1li]t[_-]*\.`)

// ResemblesOwnName reports whether a person, or a search that ignores case, could take
// name, which is ASCII, for that of one of the log's own records.
func ResemblesOwnName(name string) bool { return ownNameLookalike.MatchString(name) }
