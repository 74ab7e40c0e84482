package overlay

import (
	"errors"
	"fmt"
)

// Reasons why an overlay is refused.
var (
	ErrNotOverlay = errors.New("it is not an overlay")
	ErrVersion    = errors.New("it was made by another version of imgnfs")
	// ErrBaseChanged also covers a base that is another disk altogether.
	ErrBaseChanged  = errors.New("it was made for another image, or the image has changed since")
	ErrBaseTooLarge = errors.New("the image is larger than 15 TiB")
	ErrDamaged      = errors.New("it is damaged")
	// ErrReadOnly is for a write without [Options.Writable].
	ErrReadOnly = errors.New("the overlay is open only for reading")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}
