package exportsfile

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/fat"
)

// Options belong to an export, whichever of its clients they were written after. Zero means not given.
type Options struct {
	CodePage fat.CodePage
	Location *time.Location
	Force    bool
	// Overlay is a path, like [Export.Image].
	Overlay string
	// Offset is in bytes.
	Offset    int64
	Removable bool
}

const exportOptions = "name=, codepage=, timezone=, force, overlay=, offset= and removable"

// takesValue has a key for each option of an export.
var takesValue = map[string]bool{
	"name": true, "codepage": true, "timezone": true, "overlay": true, "offset": true, "force": false, "removable": false,
}

func (o Options) equal(other Options) bool {
	if o.Location != nil && other.Location != nil && o.Location.String() == other.Location.String() {
		o.Location = other.Location
	}
	return o == other
}

// set applies an option of an export other than its name.
func (o *Options) set(option, value, dir string) (err error) {
	switch option {
	case "force":
		o.Force = true
	case "removable":
		o.Removable = true
	case "overlay":
		o.Overlay, err = pathIn(dir, value)
	case "timezone":
		o.Location, err = ParseTimeZone(value)
	case "offset":
		o.Offset, err = ParseSize(value)
	case "codepage":
		number, bad := strconv.ParseUint(value, 10, 16)
		if bad != nil || number == 0 {
			return fmt.Errorf("%q is not a code page; write a number such as 850", value)
		}
		o.CodePage = fat.CodePage(number)
		err = o.CodePage.Check()
	}
	return err
}

// ParseTimeZone reads a name such as Europe/Berlin, or an offset such as +05:30.
func ParseTimeZone(text string) (*time.Location, error) {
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

// ParseSize reads a number of bytes: 1048576, 0x100000, 1M, 1MiB, or 2048s for sectors of 512.
func ParseSize(text string) (int64, error) {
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
