package fog

import (
	"errors"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
)

// Reasons why a regeneration file is refused.
var (
	ErrNotFog  = regen.ErrNotFog
	ErrVersion = regen.ErrVersion
	ErrDamaged = regen.ErrDamaged
	// ErrNoSnapshot reports that the file lacks the snapshot that was asked for.
	ErrNoSnapshot = errors.New("there is no such snapshot")
	// ErrOtherSnapshot reports an overlay that was not made on the snapshot that was asked for.
	ErrOtherSnapshot = errors.New("the overlay stands on another snapshot")
)

// ErrLeased reports a run through another copy of the regeneration file that this one must wait for.
var ErrLeased = errors.New("the disk is in use")

// StoresError reports that too few stores could do their part.
type StoresError struct {
	// Stores are those that could not, each with its Err.
	Stores []StoreReport

	problem string
	// passing means that the stores which are merely unreachable would be enough.
	passing bool
}

func (e *StoresError) Error() string {
	faults := make([]string, len(e.Stores))
	for i, s := range e.Stores {
		faults[i] = fmt.Sprintf("%s: %v", s.URL, s.Err)
	}
	return fmt.Sprintf("%s (%s)", e.problem, strings.Join(faults, "; "))
}
