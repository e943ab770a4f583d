package httpapi

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/textfile"
	"github.com/e11y-go/e11y/internal/truncate"
)

// maxBody limits a body as it is sent, and again once it is unzipped.
const maxBody = 10 << 20

// readBody returns the whole text of a request of one of the media types, so that
// nothing is done on a body that is cut short or too large.
func (c *call) readBody(mediaTypes ...string) ([]byte, error) {
	mediaType, _, _ := mime.ParseMediaType(c.r.Header.Get("Content-Type"))
	coding := strings.ToLower(strings.Join(c.r.Header.Values("Content-Encoding"), ","))
	overLimit := tooLarge.errorf("a body can have %d bytes, after unzipping too", maxBody)
	switch {
	case !slices.Contains(mediaTypes, mediaType):
		return nil, wrongMedia.errorf("Content-Type must be %s", strings.Join(mediaTypes, " or "))
	case coding != "" && coding != "identity" && coding != "gzip":
		return nil, wrongMedia.errorf("Content-Encoding must be gzip, or absent")
	case c.r.ContentLength > maxBody:
		return nil, overLimit
	}
	text, err := textfile.ReadAll(http.MaxBytesReader(c.w, c.r.Body, maxBody), maxBody)
	switch {
	case errors.Is(err, textfile.ErrTooLong), errors.As(err, new(*http.MaxBytesError)):
		return nil, overLimit
	case err != nil:
		return nil, invalid.errorf("the body cannot be read: %v", err)
	case len(bytes.TrimSpace(text)) == 0:
		return nil, invalid.errorf("the body is empty")
	}
	return text, nil
}

func (c *call) readJSON(into any) error {
	text, err := c.readBody("application/json")
	if err != nil {
		return err
	}
	return decode(text, into)
}

// decode reads one JSON object. It refuses a member that it does not know, which
// would otherwise be lost: a misspelt condition must not widen a hold or an export.
func decode(text []byte, into any) error {
	if !utf8.Valid(text) {
		return invalid.errorf("the JSON is not UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return explainDecodeError(err)
	}
	if rest := text[decoder.InputOffset():]; len(bytes.TrimSpace(rest)) > 0 {
		return invalid.errorf("there is more after the JSON object")
	}
	return nil
}

// explainDecodeError turns an error of package json into a problem that does not speak of Go.
func explainDecodeError(err error) error {
	const maxQuoted = 200 // bytes of what the caller sent
	if _, ok := errors.AsType[*problem](err); ok {
		return err
	}
	if syntaxErr, ok := errors.AsType[*json.SyntaxError](err); ok {
		return invalid.errorf("the JSON is malformed at byte %d", syntaxErr.Offset)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return invalid.errorf("the JSON is cut short")
	}
	if typeErr, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if typeErr.Field == "" {
			return invalid.errorf("the JSON must be an object")
		}
		return invalid.errorf("%q must be %s", truncate.String(typeErr.Field, maxQuoted), jsonTypeName(typeErr.Type))
	}
	if _, ok := errors.AsType[*time.ParseError](err); ok {
		return invalid.errorf("a time must be %s", timeForm)
	}
	text := strings.TrimPrefix(errreport.TextWithoutPrefix(err), "json: ")
	return invalid.errorf("%s", truncate.String(text, maxQuoted))
}

var textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()

// jsonTypeName names a Go type in JSON's terms.
func jsonTypeName(t reflect.Type) string {
	if reflect.PointerTo(t).Implements(textUnmarshaler) || t.Implements(textUnmarshaler) {
		return "a string"
	}
	switch t.Kind() {
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Slice:
		return "a list"
	case reflect.Bool:
		return "true or false"
	case reflect.Int:
		return "a whole number"
	}
	return "a string"
}

const timeForm = "as in RFC 3339, such as 2026-01-12T10:30:00Z"

func parseTime(name, text string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, strings.ToUpper(text))
	if err != nil || !snapshot.ValidTime(t) {
		return t, invalid.errorf("%q must be %s", name, timeForm)
	}
	return t, nil
}

// parameters are those of a URL's query that the route has not yet read.
type parameters map[string]string

// parameters returns those of the URL. One that is repeated or empty is refused,
// since ignoring it would answer another question than was asked.
func (c *call) parameters() (parameters, error) {
	query, err := url.ParseQuery(c.r.URL.RawQuery)
	if err != nil {
		return nil, invalid.errorf("the URL's query is not encoded properly")
	}
	params := parameters{}
	for name, values := range query {
		if len(values) > 1 || values[0] == "" {
			return nil, invalid.errorf("the parameter %.60q must stand once, with a value", name)
		}
		params[name] = values[0]
	}
	return params, nil
}

// take removes a parameter and returns its value, or fallback if it was not given.
func (p parameters) take(name, fallback string) string {
	value, ok := p[name]
	if !ok {
		return fallback
	}
	delete(p, name)
	return value
}

// checkNoneLeft refuses a parameter that nothing has taken.
func (p parameters) checkNoneLeft() error {
	for name := range p {
		return invalid.errorf("%.60q is no parameter of this route", name)
	}
	return nil
}
