package parse

import (
	"fmt"
	"strconv"
)

// Snapshot reads the number of a fog disk's snapshot.
func Snapshot(text string) (int, error) {
	number, err := strconv.ParseUint(text, 10, 31)
	if err != nil || number == 0 {
		return 0, fmt.Errorf("%q is not a snapshot's number; 'imgnfs info' lists them", text)
	}
	return int(number), nil
}
