// Package parse reads the values that flags and the exports file have in common.
package parse

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// TimeZone reads a name such as Europe/Berlin, or an offset such as +05:30.
func TimeZone(text string) (*time.Location, error) {
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if sample, err := time.Parse(layout, text); err == nil {
			_, offset := sample.Zone()
			return time.FixedZone(text, offset), nil
		}
	}
	zone, err := time.LoadLocation(text)
	if err != nil {
		return nil, fmt.Errorf("%q is not a time zone; use a name such as Europe/Berlin or UTC, or an offset such as +05:30", text)
	}
	return zone, nil
}

var unitShifts = map[string]int{"": 0, "s": 9, "k": 10, "kib": 10, "m": 20, "mib": 20, "g": 30, "gib": 30, "t": 40, "tib": 40}

// Size reads a number of bytes: 1048576, 0x100000, 1M, 1MiB, or 2048s for sectors of 512.
func Size(text string) (int64, error) {
	digits, base, unit := strings.ToLower(text), 10, ""
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		digits, base = hex, 16
	} else {
		unit = strings.TrimLeft(digits, "0123456789")
		digits = strings.TrimSuffix(digits, unit)
	}
	number, err := strconv.ParseUint(digits, base, 63)
	shift, known := unitShifts[unit]
	if err != nil || !known || number > math.MaxInt64>>shift {
		return 0, fmt.Errorf("%q is not a size; write a whole number of bytes, or one with K, M, G, T or s (sectors of 512)", text)
	}
	return int64(number) << shift, nil
}
