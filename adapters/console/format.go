package console

import (
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/termtext"
)

// Parameters of the terminal's "select graphic rendition".
const (
	bold  = "1"
	faint = "2"
	cyan  = "36"
)

var severityStyles = [...]string{
	event.Debug: faint, event.Info: "34", event.Success: "32", event.Warn: "33", event.Error: "31", event.Fatal: "1;31",
}

func (a *Adapter) appendEvent(e *event.Event, dst []byte) []byte {
	if a.timeLayout != "" {
		dst = append(a.appendStyled(dst, faint, e.Time().In(a.location).Format(a.timeLayout)), ' ')
	}
	severity := strings.ToUpper(e.Severity().String())
	dst = a.appendStyled(dst, severityStyles[e.Severity()], severity)
	dst = append(dst, "        "[len(severity):]...)
	dst = a.appendStyled(dst, bold, e.Name())
	if e.Version() != 1 {
		dst = strconv.AppendInt(append(dst, " v"...), int64(e.Version()), 10)
	}
	dst = a.appendMembers(dst, "", e.Payload())
	for _, pair := range envelope(e) {
		if pair[1] != "" {
			dst = a.appendStyled(append(dst, ' '), faint, pair[0]+"="+quoted(pair[1]))
		}
	}
	return dst
}

// envelope returns what tells this event from the process's others.
func envelope(e *event.Event) [][2]string {
	actor := e.Actor()
	pairs := [][2]string{{"tenant", e.Tenant()}, {"actor.id", actor.ID}, {"actor.email", actor.Email}}
	if actor.Impersonator != nil {
		pairs = append(pairs, [2]string{"actor.impersonator.id", actor.Impersonator.ID})
	}
	pairs = append(pairs, [][2]string{{"client.address", e.Client().Address}, {"request_id", e.RequestID()}, {"trace_id", e.TraceID()}}...)
	if rate := e.SampleRate(); rate != 1 {
		pairs = append(pairs, [2]string{"sample_rate", strconv.FormatFloat(rate, 'g', 4, 64)})
	}
	if seq, stored := e.Seq(); stored {
		pairs = append(pairs, [2]string{"audit.seq", strconv.FormatUint(seq, 10)})
	}
	return pairs
}

// appendMembers adds an object as pairs, with dotted names for the objects inside it.
func (a *Adapter) appendMembers(dst []byte, prefix string, object event.Value) []byte {
	for key, v := range object.Members() {
		name := prefix + quoted(key)
		if v.Kind() == event.Object && v.Len() > 0 {
			dst = a.appendMembers(dst, name+".", v)
			continue
		}
		dst = append(a.appendStyled(append(dst, ' '), cyan, name), '=')
		if v.Kind() == event.String {
			dst = termtext.Append(dst, quoted(v.Text()))
		} else {
			dst = termtext.Append(dst, string(v.AppendJSON(nil)))
		}
	}
	return dst
}

// quoted puts text in quotes if it could otherwise be read as several pairs.
func quoted(text string) string {
	if text == "" || strings.ContainsFunc(text, func(r rune) bool { return strings.ContainsRune(` ="\`, r) || !strconv.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}

func (a *Adapter) appendStyled(dst []byte, style, text string) []byte {
	if !a.color {
		return termtext.Append(dst, text)
	}
	dst = append(append(append(dst, "\x1b["...), style...), 'm')
	return append(termtext.Append(dst, text), "\x1b[0m"...)
}
