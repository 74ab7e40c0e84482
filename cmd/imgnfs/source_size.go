package main

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/internal/printable"
)

var sizePattern = regexp.MustCompile(`^(\d+) ?(?:(s)|([KkMmGgTt])(?:iB)?|B?)$`)

// parseSize reads bytes, binary multiples of them, or sectors of 512.
func parseSize(text string) (int64, error) {
	if parts := sizePattern.FindStringSubmatch(text); parts != nil {
		unit := int64(1)
		if parts[2] != "" {
			unit = 512
		} else if parts[3] != "" {
			unit <<= 10 * (1 + strings.Index("KMGT", strings.ToUpper(parts[3])))
		}
		if count, err := strconv.ParseInt(parts[1], 10, 64); err == nil && count <= math.MaxInt64/unit {
			return count * unit, nil
		}
	}
	return 0, fmt.Errorf("%q is not a size; write bytes, or a whole number with K, M, G, T or s (sectors of 512)", text)
}

// sizeFlag is a positive size.
type sizeFlag int64

func (s *sizeFlag) String() string { return strings.Replace(printable.Size(int64(*s)), ".0 ", "", 1) }

func (s *sizeFlag) Type() string { return "size" }

func (s *sizeFlag) Set(text string) error {
	size, err := parseSize(text)
	if *s = sizeFlag(size); err == nil && size == 0 {
		err = fmt.Errorf("%q must be more than zero", text)
	}
	return err
}
