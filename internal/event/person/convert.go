package person

import (
	"bytes"
	"encoding/hex"
	"math/big"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/event/uuid"
)

// UUIDSize is the number of bytes in a UUID.
const UUIDSize = len(uuid.UUID{})

// FromBytes returns the id in a byte slice as a person would write it: the text
// that it holds, or else a UUID if it has 16 bytes, or else hexadecimal.
func FromBytes(b []byte) string {
	switch {
	case isText(b):
		return string(b)
	case len(b) == UUIDSize:
		return uuid.UUID(b).String()
	}
	return hex.EncodeToString(b)
}

// FromArray is [FromBytes] for a byte array. One of 16 bytes is always a UUID, and
// text in any other may be padded with zeros.
func FromArray(b []byte) string {
	if len(b) == UUIDSize {
		return uuid.UUID(b).String()
	}
	const minPaddedText = 3 // fewer bytes before the zeros are as likely a small number
	if text := bytes.TrimRight(b, "\x00"); len(text) >= minPaddedText && isText(text) {
		return string(text)
	}
	return FromBytes(b)
}

func isText(b []byte) bool {
	return utf8.Valid(b) && !bytes.ContainsFunc(b, func(r rune) bool { return !unicode.IsPrint(r) })
}

// ToBytes returns the bytes that a UUID or a hexadecimal id stands for, or nil.
func ToBytes(id string) []byte {
	if isUUID(id) {
		b, _ := hex.DecodeString(strings.ReplaceAll(id, "-", "")) // isUUID has checked the digits
		return b
	}
	b, err := hex.DecodeString(id)
	if err != nil || FromBytes(b) != id {
		return nil
	}
	return b
}

// FromNumber returns the id in a JSON number. A whole one is written in plain
// digits, so that 42, 42.0 and 4.2e1 are the same.
func FromNumber(literal string) string {
	const maxLength, maxExponentLength = 100, len("+99") // the digits must stay few
	if literal == "-0" {
		return "0"
	}
	if !strings.ContainsAny(literal, ".eE") || len(literal) > maxLength {
		return literal
	}
	if _, exponent, _ := strings.Cut(strings.ToLower(literal), "e"); len(strings.TrimPrefix(exponent, "+")) >= maxExponentLength {
		return literal
	}
	number, ok := new(big.Rat).SetString(literal)
	if !ok || !number.IsInt() {
		return literal
	}
	return number.Num().String()
}
