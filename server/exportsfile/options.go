package exportsfile

import (
	"fmt"
	"strconv"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/internal/parse"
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
	// As settles what a disk is, where that is in doubt.
	As adapter.Choice
	// Snapshot is the number of a fog disk's.
	Snapshot int
}

const exportOptions = "name=, codepage=, timezone=, force, as=, overlay=, snapshot=, offset= and removable"

// takesValue has a key for each option of an export.
var takesValue = map[string]bool{
	"name": true, "codepage": true, "timezone": true, "overlay": true, "offset": true, "as": true, "snapshot": true,
	"force": false, "removable": false,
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
		o.Location, err = parse.TimeZone(value)
	case "offset":
		o.Offset, err = parse.Size(value)
	case "snapshot":
		o.Snapshot, err = parse.Snapshot(value)
	case "as":
		o.As = adapter.Choice(value)
		err = o.As.Check()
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
