package rpc

import (
	"testing"
	"time"
)

func TestAQueryIsSlowForTheHostThatItRunsOn(t *testing.T) {
	const us = time.Microsecond
	for name, c := range map[string]struct {
		seen        []time.Duration
		quick, slow time.Duration
	}{
		"a new server":       {nil, 199 * us, 200 * us},
		"a fast processor":   {[]time.Duration{90 * us, us, 5 * us}, 199 * us, 200 * us},
		"a slow processor":   {[]time.Duration{900 * us, 10 * us, 300 * us}, 639 * us, 640 * us},
		"a coarse clock":     {[]time.Duration{0, 15 * time.Millisecond}, 0, 200 * us},
		"nothing but a disk": {[]time.Duration{8 * time.Millisecond}, watchdogPeriod - 1, watchdogPeriod},
	} {
		var times queryTimes
		for _, took := range c.seen {
			times.note(took)
		}
		if !times.isQuick(c.quick) || times.isQuick(c.slow) {
			t.Errorf("with %s, %v should be quick and %v slow", name, c.quick, c.slow)
		}
	}
}
