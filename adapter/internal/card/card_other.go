//go:build !linux

package card

import (
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// These systems take the device away with its card, and do not cache a raw device.

func mediaStateOf(d blockdev.Disk) (mediaState, error) { return mediaState{size: d.Size}, nil }

func serialOf(fs.FileInfo, mediaState) string { return "" }

func openDirect(c *Card, _ bool) (directIO, error) { return borrowed{c.file}, nil }

// borrowed is the card's own file, which the card closes.
type borrowed struct{ *disk.File }

func (b borrowed) mediaState() (mediaState, error) { return mediaState{size: b.Size()}, nil }

func (borrowed) readAhead(int64, int64) {}

func (borrowed) Close() error { return nil }
