package textfile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func listing(file string, limit int) string {
	var out strings.Builder
	for line, err := range Lines(iotest.HalfReader(strings.NewReader(file)), limit) {
		fmt.Fprintf(&out, "%d:%s", line.Number, line.Text)
		if err != nil {
			fmt.Fprintf(&out, "(%v)", err)
		}
		out.WriteByte(' ')
	}
	return out.String()
}

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	const clean = "one\n\ntwö\n"
	must := func(s string, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	var zipped bytes.Buffer
	zw := gzip.NewWriter(&zipped)
	fmt.Fprint(zw, "\ufeff"+clean)
	must("", zw.Close())

	for name, file := range map[string]string{
		"clean":     clean,
		"BOM":       "\ufeff" + clean,
		"CRLF":      strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":        strings.ReplaceAll(clean, "\n", "\r"),
		"gzip":      zipped.String(),
		"UTF-16":    must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"UTF-16 LE": must(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"UTF-32":    must(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewEncoder().String(clean)),
	} {
		if got := listing(file, 100); got != "1:one 3:twö " {
			t.Errorf("%s: lines %q", name, got)
		}
		if got, err := ReadAll(strings.NewReader(file), 100); string(got) != clean {
			t.Errorf("%s: text %q, %v", name, got, err)
		}
	}
}

func TestOverlong(t *testing.T) {
	long := strings.Repeat("x", 50)
	const want = "1:a 2:(too long: more than 8 bytes) 3:b 4:(too long: more than 8 bytes) "
	if got := listing("a\n"+long+"\r\nb\n"+long, 8); got != want {
		t.Errorf("got %q", got)
	}
	if _, err := ReadAll(strings.NewReader(long), 8); !errors.Is(err, ErrTooLong) {
		t.Errorf("got %v", err)
	}
}

func FuzzLinesAgreeWithReadAll(f *testing.F) {
	f.Add("\ufeffone\r\n\r two \rthis line is past the limit\nlast")
	f.Add("\xff\xfea\x00\r\x00\n\x00b\x00")
	f.Fuzz(func(t *testing.T, file string) {
		const limit = 16
		text, err := ReadAll(strings.NewReader(file), 1<<20)
		if err != nil {
			return
		}
		var want strings.Builder
		for i, line := range strings.Split(string(text), "\n") {
			if trimmed := strings.TrimSpace(strings.TrimPrefix(line, "\ufeff")); len(line) > limit {
				fmt.Fprintf(&want, "%d:(too long: more than %d bytes) ", i+1, limit)
			} else if trimmed != "" {
				fmt.Fprintf(&want, "%d:%s ", i+1, trimmed)
			}
		}
		if got := listing(file, limit); got != want.String() {
			t.Errorf("got %q, want %q", got, &want)
		}
	})
}
