package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/transfer"
)

func cpCommand() *cobra.Command {
	var flags imageFlags
	command := &cobra.Command{
		Use:   "cp SOURCE... TARGET",
		Short: "Copy files and directories out of an image, or into one",
		Long: `Copy files and directories out of an image, or into one. A place in an image is IMAGE:/PATH.

Permissions (but for setuid and setgid), times, holes and links are kept. Devices, FIFOs and sockets
are skipped. An existing TARGET folder receives each source under its own name, or its contents if
the source ends in "/.". In an image, new files are root's, and replaced ones keep owner and mode.`,
		Example: "  imgnfs cp raspios.img:/p2/home/pi backup\n  imgnfs cp config.txt raspios.img:/p1",
		Args:    needs("at least one source and a target", 2, -1),
		RunE: func(command *cobra.Command, args []string) error {
			sources, target := args[:len(args)-1], args[len(args)-1]
			intoImage := namesImage(target) || strings.Contains(target, ":/") && !slices.ContainsFunc(sources, namesImage)
			switch {
			case intoImage && slices.ContainsFunc(sources, namesImage):
				return errors.New("cp cannot copy from one image to another; copy to the host first")
			case intoImage:
				return copyIn(command, &flags, sources, parseLocation(target))
			}
			return copyOut(command, &flags, sources, target)
		},
	}
	flags.register(command)
	flags.registerForce(command)
	command.Flags().BoolP("recursive", "r", true, "accepted out of habit: directories are always copied whole")
	return command
}

func copyOut(command *cobra.Command, flags *imageFlags, sources []string, target string) error {
	if info, err := os.Stat(target); target == "" || len(sources) > 1 && (err != nil || !info.IsDir()) {
		return fmt.Errorf("the target %q is not a folder; make it first", target)
	}
	return flags.inside(command, sources, func(tree *adapter.Filesystem, at location) error {
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		err := transfer.Extraction{Tree: tree, Source: at.path, Target: target, ImageFiles: at.files, Observer: progress}.Run(command.Context())
		if errors.Is(err, transfer.ErrIncomplete) {
			return fmt.Errorf("%v: %w; the rest is in %s", at, err, target)
		}
		return err
	})
}

func copyIn(command *cobra.Command, flags *imageFlags, sources []string, target location) error {
	options, err := flags.optionsFor(command, target.image)
	if err != nil {
		return err
	}
	options.Writable = true
	return lookInside(command, target, options, func(tree *adapter.Filesystem, at location) (result error) {
		if info, err := tree.Stat(at.path); len(sources) > 1 && (err != nil || !info.IsDir()) {
			return fmt.Errorf("the target %q is not a folder; copy a folder there first", at)
		}
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		for _, source := range sources {
			err := transfer.Insertion{Source: source, Tree: tree, Target: at.path, ImageFiles: at.files, Observer: progress}.Run(command.Context())
			if errors.Is(err, transfer.ErrIncomplete) {
				result = fmt.Errorf("%w; the rest is in %v", err, at)
			} else if err != nil {
				return err
			}
		}
		return result
	})
}
