package remote

import (
	"cmp"
	"errors"

	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// CheckURL finds the faults that opening a URL would, short of using the network. It fails with an [*Error].
func CheckURL(url string) error {
	location, err := store.ParseURL(url)
	if err == nil {
		_, err = store.Open(location, store.Options{})
	}
	if err != nil {
		// The caller names the location.
		return &Error{cmp.Or(errors.Unwrap(err), err)}
	}
	return nil
}
