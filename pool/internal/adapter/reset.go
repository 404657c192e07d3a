package adapter

import (
	"strconv"
	"strings"
	"time"
)

const (
	resetLead = `(?i)(?:\bresets?|try again|\bretry(?:ing)?|\buntil|\bregain access|\bavailable again)`
	spanPart  = `(\d+(?:\.\d+)?) ?(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d)`
	// zonePart is an offset, an abbreviation, or any name in brackets.
	zonePart = `(?: ?((?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?\b|(?-i:Z|UTC|[A-Z]{1,3}T)\b|\([\w/:+-]+\)))?`
	// farthestReset is past any provider's window, so a later time was misread.
	farthestReset = 32 * 24 * time.Hour
)

var (
	resetEpoch   = pattern(`(?i)(?:limit reached\||resets?_?at["':= ]+)(\d{10})\b`)
	resetDate    = pattern(resetLead + `(?:[ _](?:at|on|after|time))?["':= ]+(\d{4}-\d\d-\d\d)(?:(?:T|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?([ap]m)\b)?)?` + zonePart)
	resetSpan    = pattern(resetLead + ` (?:in|after):? ((?:` + spanPart + `(?:,? and |,? )?)+)\b`)
	resetSeconds = pattern(`(?i)retry[-_ ]after["':= ]+(\d+)(?:$|[^\d:-])`)
	resetClock   = pattern(resetLead + `(?: at| on)? (?:([a-z]{3})[a-z]* (\d\d?)(?:st|nd|rd|th)?,? (?:\d{4},? )?(?:at )?)?(\d\d?)(?::(\d\d)(?::\d\d)?)?(?: ?([ap]m))?` + zonePart)
	zoneOffset   = pattern(`(?i)^(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?$`)
	spanParts    = pattern(`(?i)` + spanPart)
)

// ResetTime finds when a limit's message says that it ends. It returns zero
// unless that is stated and lies ahead.
func ResetTime(text string, now time.Time) time.Time {
	return ahead(statedReset(text, now), now)
}

func ahead(at, now time.Time) time.Time {
	if !at.After(now) || at.Sub(now) > farthestReset {
		return time.Time{}
	}
	return at
}

func statedReset(text string, now time.Time) time.Time {
	if m := resetEpoch().FindStringSubmatch(text); m != nil {
		return time.Unix(int64(number(m[1])), 0)
	}
	if m := resetDate().FindStringSubmatch(text); m != nil {
		return dateTime(m, now)
	}
	if m := resetSpan().FindStringSubmatch(text); m != nil {
		return now.Add(span(m[1]))
	}
	if m := resetSeconds().FindStringSubmatch(text); m != nil {
		return now.Add(span(m[1] + "s"))
	}
	for _, m := range resetClock().FindAllStringSubmatch(text, -1) {
		if at := clockTime(m, now); !at.IsZero() {
			return at
		}
	}
	return time.Time{}
}

func number(digits string) float64 {
	n, _ := strconv.ParseFloat(digits, 64)
	return n
}

// span adds up text such as "2 days 3 hours" or "1m30s".
func span(text string) time.Duration {
	units := map[byte]time.Duration{'s': time.Second, 'm': time.Minute, 'h': time.Hour, 'd': 24 * time.Hour}
	var total float64
	for _, m := range spanParts().FindAllStringSubmatch(strings.ToLower(text), -1) {
		unit := units[m[2][0]]
		if m[2] == "ms" || strings.HasPrefix(m[2], "milli") {
			unit = time.Millisecond
		}
		total += number(m[1]) * float64(unit)
	}
	return time.Duration(min(total, float64(2*farthestReset)))
}

// clockTime is the next time that a match of resetClock comes round.
func clockTime(m []string, now time.Time) time.Time {
	month, day, half, zone := m[1], int(number(m[2])), m[5], m[6]
	hour, minute := int(number(m[3])), int(number(m[4]))
	if half == "" && m[4] == "" || hour > 23 || minute > 59 {
		return time.Time{}
	}
	hour = hourOfDay(hour, half)
	place := location(zone, now)
	if place == nil {
		return time.Time{}
	}
	now = now.In(place)
	at := time.Date(now.Year(), now.Month(), now.Day(), hour, minute, 0, 0, now.Location())
	if month != "" {
		named, err := time.Parse("Jan", month)
		if err != nil {
			return time.Time{}
		}
		at = time.Date(now.Year(), named.Month(), day, hour, minute, 0, 0, now.Location())
		if at.Before(now) {
			at = at.AddDate(1, 0, 0)
		}
	}
	// A time that has only just passed is a limit about to lift, not tomorrow's.
	if now.Sub(at) > time.Hour {
		at = at.AddDate(0, 0, 1)
	}
	return at
}

// dateTime is the time that a match of resetDate names. A date alone means its midnight.
func dateTime(m []string, now time.Time) time.Time {
	day, err := time.Parse(time.DateOnly, m[1])
	hour, minute, second, place := int(number(m[2])), int(number(m[3])), int(number(m[4])), location(m[6], now)
	if err != nil || place == nil || hour > 23 || minute > 59 {
		return time.Time{}
	}
	return time.Date(day.Year(), day.Month(), day.Day(), hourOfDay(hour, m[5]), minute, second, 0, place)
}

func hourOfDay(hour int, half string) int {
	switch strings.ToLower(half) {
	case "am":
		return hour % 12
	case "pm":
		return hour%12 + 12
	}
	return hour
}

// zoneHours has the abbreviations that mean the same everywhere, unlike CST or IST.
var zoneHours = map[string]int{
	"Z": 0, "UTC": 0, "GMT": 0, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4, "CET": 1, "CEST": 2, "JST": 9, "KST": 9,
}

// location reads a match of zonePart, where none means the local zone. It
// returns nil for one that it does not know.
func location(zone string, now time.Time) *time.Location {
	zone = strings.Trim(zone, "()")
	if zone == "" {
		return now.Location()
	}
	if hours, known := zoneHours[zone]; known {
		return time.FixedZone(zone, hours*3600)
	}
	if m := zoneOffset().FindStringSubmatch(zone); m != nil {
		return time.FixedZone(zone, int(number(m[1]+"1")*(number(m[2])*3600+number(m[3])*60)))
	}
	if local, _ := now.Zone(); zone == local {
		return now.Location()
	}
	place, _ := time.LoadLocation(zone)
	return place
}
