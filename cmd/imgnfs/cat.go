package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
)

func catCommand() *cobra.Command {
	var flags imageFlags
	command := &cobra.Command{
		Use:               "cat IMAGE:/PATH...",
		Short:             "Print files in an image",
		Example:           "  imgnfs cat raspios.img:/p2/etc/os-release",
		Args:              needs("at least one IMAGE:/PATH", 1, -1),
		RunE:              flags.printFiles,
		ValidArgsFunction: flags.completePath,
	}
	flags.register(command)
	return command
}

func (f *imageFlags) printFiles(command *cobra.Command, args []string) error {
	buffer := make([]byte, 1<<20)
	return f.inside(command, args, func(tree *adapter.Filesystem, at location) error {
		file, err := tree.Open(at.path)
		if err != nil {
			return err
		}
		defer file.Close()
		// Not io.Copy, which an interrupt would not stop.
		for err == nil && command.Context().Err() == nil {
			var count int
			if count, err = file.Read(buffer); count > 0 {
				_, err = command.OutOrStdout().Write(buffer[:count])
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
}
