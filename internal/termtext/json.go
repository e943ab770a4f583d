package termtext

import (
	"fmt"
	"io"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// AppendJSON adds JSON text to dst, with a \u escape for each character that is invisible or
// could act on a terminal. The value that the text stands for stays the same.
func AppendJSON(dst, text []byte) []byte {
	start := 0 // of the bytes that are not added yet
	for i := 0; i < len(text); {
		if text[i] < 0x7f { // an encoder has escaped the control characters below that
			i++
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		isInvalid := r == utf8.RuneError && size == 1
		if isInvalid || !unicode.IsGraphic(r) {
			dst = append(dst, text[start:i]...)
			for _, unit := range utf16.AppendRune(nil, r) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
			start = i + size
		}
		i += size
	}
	return append(dst, text[start:]...)
}

// JSONWriter returns a writer that passes JSON text on to w as [AppendJSON] escapes it.
func JSONWriter(w io.Writer) io.Writer { return &jsonWriter{out: w} }

// A jsonWriter escapes a stream of JSON text. It needs no flush, since such text ends with a whole character.
type jsonWriter struct {
	out     io.Writer
	partial []byte // the start of a character that the last write cut
}

func (w *jsonWriter) Write(p []byte) (int, error) {
	text := p
	if len(w.partial) > 0 {
		text = slices.Concat(w.partial, p)
	}
	end := len(text)
	for i := max(0, len(text)-utf8.UTFMax+1); i < len(text); i++ {
		if !utf8.FullRune(text[i:]) {
			end = i
			break
		}
	}
	w.partial = append([]byte(nil), text[end:]...)
	if _, err := w.out.Write(AppendJSON(nil, text[:end])); err != nil {
		return 0, err
	}
	return len(p), nil
}
