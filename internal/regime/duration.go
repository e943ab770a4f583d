package regime

import (
	"strconv"
	"strings"
	"time"
)

// Day is 24 hours.
const Day = Duration(24 * time.Hour)

// A Duration is written for people to read: "2557d" if it is whole days, and otherwise as in "1m0s".
type Duration time.Duration

func (d Duration) String() string {
	if d > 0 && d%Day == 0 {
		return strconv.FormatInt(int64(d/Day), 10) + "d"
	}
	return time.Duration(d).String()
}

// MarshalText returns what String does.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads what String wrote.
func (d *Duration) UnmarshalText(text []byte) error {
	if number, ok := strings.CutSuffix(string(text), "d"); ok {
		days, err := strconv.ParseUint(number, 10, 17)
		*d = Duration(days) * Day
		return err
	}
	parsed, err := time.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}
