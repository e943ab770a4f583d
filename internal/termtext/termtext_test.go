package termtext

import "testing"

func TestEscape(t *testing.T) {
	const want = `é\x1b[2J\n\u009b\u202e` + "\ufffd"
	if got := Escape("é\x1b[2J\n\u009b\u202e\xff"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
