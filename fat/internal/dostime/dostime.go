// Package dostime converts the time stamps of FAT and exFAT.
package dostime

import "time"

// Stamp is a reading of a local clock. A zero Date means that none was recorded.
type Stamp struct {
	Date, Clock uint16
	// Hundredths adds up to two seconds to the Clock.
	Hundredths uint8
	Zone       Zone
}

// Zone is exFAT's UtcOffset (section 7.4.10): a flag, and a signed count of quarters of an hour.
type Zone uint8

const (
	zoneKnown Zone = 0x80
	quarter        = 15 * 60

	epochYear     = 1980
	maxHundredths = 199
	hundredth     = 10 * time.Millisecond
)

var (
	earliest = time.Date(epochYear, time.January, 1, 0, 0, 0, 0, time.UTC)
	latest   = earliest.AddDate(128, 0, 0).Add(-hundredth)
)

// Local reads a zone's clock at some moment. One before 1980 or after 2107 takes the nearest stamp.
func Local(t time.Time, zone *time.Location) Stamp {
	_, offset := t.In(zone).Zone()
	return reading(t, offset)
}

// Zoned is [Local] with the offset recorded. If that has no encoding, the stamp is in UTC.
func Zoned(t time.Time, zone *time.Location) Stamp {
	_, offset := t.In(zone).Zone()
	if offset%quarter != 0 || offset < -64*quarter || offset > 63*quarter {
		offset = 0
	}
	s := reading(t, offset)
	s.Zone = zoneKnown | Zone(offset/quarter)
	return s
}

func reading(t time.Time, offset int) Stamp {
	switch t = t.UTC().Add(time.Duration(offset) * time.Second); {
	case t.Before(earliest):
		t = earliest
	case t.After(latest):
		t = latest
	}
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	return Stamp{
		Date:       uint16((year-epochYear)<<9 | int(month)<<5 | day),
		Clock:      uint16(hour<<11 | minute<<5 | second/2),
		Hundredths: uint8(second%2*100 + t.Nanosecond()/int(hundredth)),
	}
}

// In applies the stamp's own offset, or else the one that the zone had on the stamp's date.
func (s Stamp) In(zone *time.Location) time.Time {
	if s.Zone&zoneKnown == 0 {
		return s.on(zone)
	}
	quarters := int8(s.Zone<<1) >> 1
	return s.on(time.UTC).Add(-time.Duration(quarters) * quarter * time.Second).In(zone)
}

// on gives a field that is out of range its nearest valid value, so that it does not spill into the next.
func (s Stamp) on(zone *time.Location) time.Time {
	const shortestMonth = 28
	year, month, day := epochYear+int(s.Date>>9), time.Month(min(max(s.Date>>5&0x0F, 1), 12)), max(int(s.Date&0x1F), 1)
	if day > shortestMonth {
		day = min(day, time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day())
	}
	hour, minute, second := min(int(s.Clock>>11), 23), min(int(s.Clock>>5&0x3F), 59), min(int(s.Clock&0x1F)*2, 58)
	return time.Date(year, month, day, hour, minute, second, int(min(s.Hundredths, maxHundredths))*int(hundredth), zone)
}

// Tick counts a local clock's hundredths of a second from the start of 1980.
type Tick int64

// Tick ignores the stamp's zone.
func (s Stamp) Tick() Tick { return Tick(s.on(time.UTC).Sub(earliest) / hundredth) }

// At returns the stamp of a tick in this one's zone. After 2107 comes 1980.
func (s Stamp) At(tick Tick) Stamp {
	ticks := Tick(latest.Sub(earliest)/hundredth) + 1
	moved := reading(earliest.Add(time.Duration(tick%ticks)*hundredth), 0)
	moved.Zone = s.Zone
	return moved
}
