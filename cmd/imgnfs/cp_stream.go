package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/transfer"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// standardStream is the operand that stands for standard input or output.
const standardStream = "-"

// copyStandardInput reads to the end before it opens the image, so the same image can feed the pipe.
func copyStandardInput(command *cobra.Command, flags *cpFlags, args []string) error {
	target := parseLocation(args[len(args)-1])
	if len(args) != 2 || target.image == args[1] {
		return usageError(command, errors.New("standard input must be the only source, and its target a file in an image, as in cp - IMAGE:/PATH"))
	}
	options, err := flags.optionsFor(command, target.image)
	if err != nil {
		return err
	}
	options.Writable = true
	if _, err := os.Stat(target.image); err != nil && !imageurl.Is(target.image) {
		return explainImage(target.image, err)
	}
	spool, err := transfer.NewSpool(command.Context(), command.InOrStdin())
	if err != nil {
		return fmt.Errorf("standard input: %w", err)
	}
	defer spool.Close()
	return lookInside(command, target, options, func(tree *adapter.Filesystem, at location) error {
		return spool.Insert(command.Context(), tree, at.path)
	})
}
