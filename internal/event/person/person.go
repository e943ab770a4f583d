// Package person says when two ids mean the same subject, actor or resource.
//
// An email address and a UUID mean the same in any case. Every other id is
// case-sensitive. Stored index terms and tags depend on these rules, so a change
// here makes records unfindable.
package person

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Canonical returns the one spelling by which an id is filed and compared.
func Canonical(id string) string {
	if isUUID(id) {
		return strings.ToLower(id)
	}
	if address := strings.TrimSpace(id); isEmail(address) {
		return norm.NFC.String(Fold(norm.NFC.String(address)))
	}
	return id
}

// Fold returns text in lower case, with one form for a letter that has two, such as σ and ς.
// It does not make "ss" of ß, nor i of ı: those tell addresses apart.
func Fold(text string) string {
	return strings.Map(func(r rune) rune {
		if r == 'ı' {
			return r
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, text)
}

// IgnoresCase reports whether id is an email address or a UUID.
func IgnoresCase(id string) bool { return isUUID(id) || isEmail(strings.TrimSpace(id)) }

// isEmail needs a dot in the domain, since ids such as "x7Kq@clients" are case-sensitive.
func isEmail(text string) bool {
	at := strings.LastIndexByte(text, '@')
	if at < 1 || strings.IndexByte(text[at+1:], '.') < 1 {
		return false
	}
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsSpace)
}

func isUUID(text string) bool {
	const pattern = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"
	if len(text) != len(pattern) {
		return false
	}
	for i := range len(pattern) {
		allowed := "0123456789abcdefABCDEF"
		if pattern[i] == '-' {
			allowed = "-"
		}
		if strings.IndexByte(allowed, text[i]) < 0 {
			return false
		}
	}
	return true
}
