package snapshot

import "time"

// The seconds of the years 0 to 9999, which are all that RFC 3339 can spell.
const (
	firstSecond = -62167219200
	lastSecond  = 253402300799
)

const twoDigits = "00010203040506070809101112131415161718192021222324252627282930313233343536373839" +
	"40414243444546474849505152535455565758596061626364656667686970717273747576777879" +
	"8081828384858687888990919293949596979899"

// Spellable reports whether t can be an event's time.
func Spellable(t time.Time) bool { return t.Unix() >= firstSecond && t.Unix() <= lastSecond }

// appendTime adds t as time.RFC3339Nano does, in half the time where the zone is UTC.
func appendTime(dst []byte, t time.Time) []byte {
	if _, offset := t.Zone(); offset != 0 || !Spellable(t) {
		return t.AppendFormat(dst, time.RFC3339Nano)
	}
	dst = appendUTC(dst, t)
	for dst[len(dst)-1] == '0' {
		dst = dst[:len(dst)-1]
	}
	if dst[len(dst)-1] == '.' {
		dst = dst[:len(dst)-1]
	}
	return append(dst, 'Z')
}

// appendUTC adds a Spellable time with nine decimals and no zone.
func appendUTC(dst []byte, t time.Time) []byte {
	const layout = "0000-00-00T00:00:00.000000000"
	t = t.UTC()
	year, month, day := t.Date()
	second, nanos := uint32(uint64(t.Unix()-firstSecond)%86400), uint32(t.Nanosecond())

	dst = append(dst, layout...)
	b := (*[len(layout)]byte)(dst[len(dst)-len(layout):])
	put := func(at int, n uint32) { copy(b[at:at+2], twoDigits[2*n:2*n+2]) }
	put(0, uint32(year)/100)
	put(2, uint32(year)%100)
	put(5, uint32(month))
	put(8, uint32(day))
	put(11, second/3600)
	put(14, second/60%60)
	put(17, second%60)
	b[20] = byte('0' + nanos/1e8)
	put(21, nanos/1e6%100)
	put(23, nanos/1e4%100)
	put(25, nanos/100%100)
	put(27, nanos%100)
	return dst
}
