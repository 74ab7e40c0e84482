package fat

import "time"

// times fills in for stamps that were never recorded. An entry with none at all, such as the
// root's, has the start of 1980 for ever.
func (e *entry) times(zone *time.Location) (accessed, modified time.Time) {
	written := e.written()
	if written.date == 0 {
		written = e.created()
	}
	if written.date == 0 {
		written = stamp{}
	}
	modified = written.in(zone)
	if e.accessed().date == 0 {
		return modified, modified
	}
	return e.accessed().in(zone), modified
}

// in applies the offset that the zone had on the stamp's own date. A field that is out of range
// takes its nearest valid value, and does not spill into the next.
func (s stamp) in(zone *time.Location) time.Time {
	const shortestMonth = 28
	month := time.Month(min(max(s.month(), 1), 12))
	day := max(s.day(), 1)
	if day > shortestMonth {
		day = min(day, time.Date(s.year(), month+1, 0, 0, 0, 0, 0, time.UTC).Day())
	}
	return time.Date(s.year(), month, day, min(s.hour(), 23), min(s.minute(), 59), min(s.second(), 58), 0, zone)
}
