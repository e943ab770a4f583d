package snapshot

import (
	"encoding/hex"
	"strconv"
)

// LineFormat is the version of the event line. A line says so, under the key
// "format", only if it is above 1.
const LineFormat = 1

func (r *Record) appendLine(dst []byte) []byte {
	dst = appendUTC(append(dst, `{"time":"`...), r.Time)
	dst = append(append(dst, r.Def.head...), SeverityNames[r.Severity]...)
	if r.ID != (ID{}) {
		dst = append(r.ID.Append(append(dst, `","id":"`...)), '"')
	} else {
		dst = appendMember(append(dst, '"'), `,"id":`, r.ForeignID)
	}
	if r.Origin != nil {
		dst = append(dst, r.Origin.encoded...)
	}
	if r.TraceID != [16]byte{} {
		dst = append(hex.AppendEncode(append(dst, `,"trace_id":"`...), r.TraceID[:]), '"')
	}
	if r.SpanID != [8]byte{} {
		dst = append(hex.AppendEncode(append(dst, `,"span_id":"`...), r.SpanID[:]), '"')
	}
	dst = appendMember(dst, `,"request_id":`, r.RequestID)
	dst = appendMember(dst, `,"causation_id":`, r.CausationID)
	dst = appendMember(dst, `,"tenant":`, r.Tenant)
	if r.Who != nil && len(r.Who.nodes) > 1 {
		dst = r.Who.appendNodes(append(dst, ','), 1, len(r.Who.nodes), true)
	}
	if r.SampleRate != 0 {
		dst = appendFloat(append(dst, `,"sample_rate":`...), r.SampleRate, false)
	}
	if r.Stored {
		dst = append(strconv.AppendUint(append(dst, `,"audit":{"seq":`...), r.Seq, 10), '}')
	}
	dst = r.Payload.appendNodes(append(dst, `,"payload":{`...), 1, len(r.Payload.nodes), true)
	return append(dst, "}}"...)
}

// appendMember adds a key, given with its punctuation, and its text unless that is empty.
func appendMember(dst []byte, key, text string) []byte {
	if text == "" {
		return dst
	}
	return AppendQuoted(append(dst, key...), text)
}
