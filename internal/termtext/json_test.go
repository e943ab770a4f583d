package termtext

import (
	"slices"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestJSONIsEscapedHoweverItIsCut(t *testing.T) {
	const text = "{\"a\":\"é 李🙂 \u202e\u2066\u200b\u009b\x7f\u2028\U000e0041\xff\\n\"}\n"
	const want = `{"a":"é 李🙂 \u202e\u2066\u200b\u009b\u007f\u2028\udb40\udc41\ufffd\n"}` + "\n"
	for size := 1; size <= len(text); size++ {
		var got strings.Builder
		w := JSONWriter(&got)
		for part := range slices.Chunk([]byte(text), size) {
			n, err := w.Write(part)
			check.NoError(t, "Write", err)
			check.Equal(t, "bytes written", n, len(part))
		}
		check.Equal(t, "the text", got.String(), want)
	}
}
