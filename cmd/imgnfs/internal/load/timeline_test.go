package load

import (
	"testing"
	"time"
)

func TestATimelineOfAnyLengthKeepsItsTotalsAndItsSize(t *testing.T) {
	for _, length := range []time.Duration{time.Millisecond, 1010 * time.Millisecond, 20 * time.Second, 72 * time.Hour} {
		var faults int64
		line := timeline{started: time.Now(), length: firstInterval, countFaults: func() int64 { return faults }}
		const operations = 1000
		var now time.Time
		for i := range time.Duration(operations) {
			now = line.started.Add(length * (i + 1) / operations)
			faults += 2
			line.operation(now, 100)
		}
		line.at(line.started.Add(length / 4)).restart = true
		line.at(now.Add(time.Second)).findings++

		var sum Interval
		intervals := line.result(now)
		for _, i := range intervals {
			if holds := i.Start <= length/4 && length/4 < i.Start+i.Length; i.Restart != holds || i.Start != sum.Length {
				t.Errorf("%v: after %v comes %+v", length, sum.Length, i)
			}
			sum.Length, sum.Operations, sum.Faults, sum.Findings = sum.Length+i.Length, sum.Operations+i.Operations, sum.Faults+i.Faults, sum.Findings+i.Findings
		}
		if sum != (Interval{Length: length, Operations: operations, Faults: 2 * operations, Findings: 1}) || len(intervals) > maxIntervals {
			t.Errorf("%v: %d intervals add up to %+v", length, len(intervals), sum)
		}
	}
}
