package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/internal/textfile"
	"github.com/e11y-go/e11y/pii"
)

const maxRedactLine = 32 << 20

// A redactor copies one stream. It works a line at a time, except for the two
// things that span lines: an indented JSON document and a PEM block.
type redactor struct {
	scanner  *pii.Scanner
	flags    *redactFlags
	out      *bufio.Writer
	terminal bool // out is one

	line         int    // the number of the current line
	document     []byte // the lines so far of an indented document
	documentLine int    // the line on which it began
	inKey        bool   // a private key's PEM block has begun and not ended

	// With --json, the lines that are not JSON.
	leftOut  int
	firstBad error
}

func (r *redactor) copy(ctx context.Context, in io.Reader) error {
	decoded, err := textfile.NewReader(flushingReader{Reader: in, out: r.out})
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(decoded)
	lines.Buffer(make([]byte, 64<<10), maxRedactLine)
	lines.Split(anyLineEnd())
	for ctx.Err() == nil && lines.Scan() {
		r.line++
		if looksBinary(lines.Bytes()) {
			// The scanner would find nothing in such text, and all of it would pass.
			return fmt.Errorf("line %d is binary or in an unknown encoding; convert the input to UTF-8", r.line)
		}
		r.handleLine(strings.TrimPrefix(lines.Text(), "\ufeff"))
	}
	r.endDocument()

	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than %d bytes", r.line+1, maxRedactLine)
	case err != nil:
		return err
	case r.leftOut > 0:
		return fmt.Errorf("left out %d of %d lines that are no JSON, first %w; without --json they are redacted as text",
			r.leftOut, r.line, r.firstBad)
	}
	return ctx.Err()
}

// looksBinary reports whether over a quarter of line is zero bytes, and not only at its ends.
func looksBinary(line []byte) bool {
	hasInnerZero := bytes.IndexByte(bytes.Trim(line, "\x00"), 0) >= 0
	return hasInnerZero && bytes.Count(line, []byte{0}) > len(line)/4
}

func (r *redactor) handleLine(line string) {
	if r.document != nil {
		r.continueDocument(line)
		return
	}
	if r.inKey && r.consumeKeyLine(line) {
		return
	}

	trimmed := strings.TrimSpace(line)
	tryJSON := r.flags.json || strings.HasPrefix(trimmed, "{") || strings.HasPrefix(trimmed, "[")
	opensDocument := !strings.HasPrefix(line, " ") && (trimmed == "{" || trimmed == "[" || trimmed == "[{")
	switch {
	case r.flags.text || !tryJSON:
		r.writeText(line)
	case opensDocument:
		r.document = []byte(line)
		r.documentLine = r.line
	case trimmed != "":
		r.writeJSON([]byte(line), r.line)
	}
}

// continueDocument adds a line to the indented document, which ends at a bracket that is not indented.
func (r *redactor) continueDocument(line string) {
	r.document = append(r.document, '\n')
	r.document = append(r.document, line...)
	if strings.HasPrefix(line, "}") || strings.HasPrefix(line, "]") || len(r.document) > maxRedactLine {
		r.endDocument()
	}
}

func (r *redactor) endDocument() {
	if document := r.document; document != nil {
		r.document = nil
		r.writeJSON(document, r.documentLine)
	}
}

// writeJSON redacts the document that runs from firstLine to the current line.
// One that is not valid is redacted as text, or with --json left out.
func (r *redactor) writeJSON(document []byte, firstLine int) {
	redacted, err := r.scanner.RedactJSON(document)
	if err == nil && !utf8.Valid(document) {
		err = errors.New("it is not UTF-8") // as JSON, its letters would be lost
	}
	switch {
	case err != nil && r.flags.json:
		r.leftOut += 1 + r.line - firstLine
		if r.firstBad == nil {
			r.firstBad = fmt.Errorf("line %d (%s)", firstLine, errreport.TextWithoutPrefix(err))
		}
	case err != nil:
		r.writeText(string(document))
	case firstLine < r.line && !r.flags.json: // it was indented, and stays so
		var indented bytes.Buffer
		_ = json.Indent(&indented, redacted, "", "  ") // it is valid
		r.write(indented.String())
	case r.flags.json:
		r.write(string(termtext.AppendJSON(nil, redacted)))
	default:
		r.write(string(redacted))
	}
}

func (r *redactor) writeText(text string) {
	const label = "PRIVATE KEY"
	redacted := r.scanner.Redact(text)
	removedKey := strings.Contains(text, label) && !strings.Contains(redacted, label)
	r.inKey = removedKey && strings.LastIndex(text, "--BEGIN ") > strings.LastIndex(text, "--END ")
	r.write(redacted)
}

var (
	// pemBody is a line of a PEM block, which a logger may have put a prefix on.
	pemBody = regexp.MustCompile(`^\s*$` + // blank
		`|^\s*[A-Za-z0-9+/=]+\s*$` + // nothing but base64
		`|[A-Za-z0-9+/]{20}` + // a long run of base64
		`|[A-Za-z0-9+/]=+\s*$` + // its padding
		`|(Proc-Type|DEK-Info|Version|Comment): `) // a header
	pemFooter = regexp.MustCompile(`--END [A-Z0-9 ]*-*`)
)

// consumeKeyLine reports whether line belongs to the private key that an earlier one
// began. A key that was cut short ends at the first line that cannot be its own.
func (r *redactor) consumeKeyLine(line string) bool {
	footer := pemFooter.FindStringIndex(line)
	if footer == nil {
		r.inKey = pemBody.MatchString(line)
		return r.inKey
	}
	r.inKey = false
	if rest := line[footer[1]:]; strings.TrimSpace(rest) != "" {
		r.writeText(rest)
	}
	return true
}

// write adds a line. A failure sticks to r.out, and ends the reading.
func (r *redactor) write(text string) {
	if r.terminal {
		text = escapeKeepingLayout(text)
	}
	_, _ = r.out.WriteString(text)
	_ = r.out.WriteByte('\n')
}

var notLayout = regexp.MustCompile(`[^\t\n]+`)

func escapeKeepingLayout(text string) string {
	return notLayout.ReplaceAllStringFunc(text, termtext.Escape)
}

// A flushingReader flushes the output before it waits for more input, so that a
// stream that never ends can be followed.
type flushingReader struct {
	io.Reader
	out *bufio.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := f.out.Flush(); err != nil {
		return 0, err
	}
	return f.Reader.Read(p)
}

// anyLineEnd splits at LF, CRLF or CR, and keeps blank lines and indentation.
func anyLineEnd() bufio.SplitFunc {
	afterCR := false // the last line ended in CR, so an LF that follows belongs to it
	searched := 0    // how much of the current line is known to have no end
	return func(data []byte, atEOF bool) (advance int, line []byte, err error) {
		if afterCR && len(data) > 0 && data[0] == '\n' {
			advance = 1
		}
		from := max(advance, searched)
		end := bytes.IndexAny(data[from:], "\r\n")
		switch {
		case end >= 0:
			end += from
			afterCR = data[end] == '\r'
			searched = 0
			return end + 1, data[advance:end], nil
		case atEOF && len(data) > advance:
			afterCR = false
			searched = 0
			return len(data), data[advance:], nil
		}
		searched = len(data)
		return 0, nil, nil
	}
}
