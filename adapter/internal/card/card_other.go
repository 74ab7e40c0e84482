//go:build !linux

package card

import (
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// These systems take the device away with its card, and do not cache a raw device.

func insertionOf(d blockdev.Disk) (insertion, error) { return insertion{size: d.Size}, nil }

func serialOf(fs.FileInfo, insertion) string { return "" }

func openDirect(c *Card, _ bool) (directIO, error) { return borrowed{c.file}, nil }

// borrowed is the card's own file, which the card closes.
type borrowed struct{ *disk.File }

func (b borrowed) insertion() (insertion, error) { return insertion{size: b.Size()}, nil }

func (borrowed) Close() error { return nil }
