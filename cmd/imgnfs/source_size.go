package main

import (
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/internal/parse"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// sizeFlag is a positive size.
type sizeFlag int64

func (s *sizeFlag) String() string { return strings.Replace(printable.Size(int64(*s)), ".0 ", "", 1) }

func (s *sizeFlag) Type() string { return "size" }

func (s *sizeFlag) Set(text string) error {
	size, err := parse.Size(text)
	if *s = sizeFlag(size); err == nil && size == 0 {
		err = fmt.Errorf("%q must be more than zero", text)
	}
	return err
}
