package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/transfer"
)

type cpFlags struct {
	imageFlags
	archive bool
}

func cpCommand() *cobra.Command {
	var flags cpFlags
	command := &cobra.Command{
		Use:   "cp SOURCE... TARGET",
		Short: "Copy files and directories out of an image, or into one",
		Long: `Copy files and directories out of an image, or into one. A place in an image is IMAGE:/PATH.

Permissions (but for setuid and setgid), times, holes and links are kept, and -a keeps the rest.
An existing TARGET folder receives each source under its own name, or its contents if the source
ends in "/.". In an image, new files are root's. A file that is there already gets new contents,
whole or not at all, and keeps its owner, mode, attributes and hard links. The source - is standard input.`,
		Example: "  imgnfs cp raspios.img:/p2/home/pi backup\n  imgnfs cp config.txt raspios.img:/p1\n  imgnfs cp -a rootfs/. raspios.img:/p2\n  echo pi4 | imgnfs cp - raspios.img:/p2/etc/hostname",
		Args:    needs("at least one source and a target", 2, -1),
		RunE: func(command *cobra.Command, args []string) error {
			ctx, stop := untilHangUp(command.Context())
			defer stop()
			command.SetContext(ctx)
			sources, target := args[:len(args)-1], args[len(args)-1]
			if slices.Contains(sources, standardStream) {
				return copyStandardInput(command, &flags, args)
			}
			if _, err := os.Lstat(target); target == standardStream && err != nil {
				return flags.printFiles(command, sources)
			}
			intoImage := namesImage(target) || strings.Contains(target, ":/") && !slices.ContainsFunc(sources, namesImage)
			switch {
			case intoImage && slices.ContainsFunc(sources, namesImage):
				return errors.New("cp cannot copy from one image to another; copy to the host first")
			case intoImage:
				return copyIn(command, &flags, sources, parseLocation(target))
			}
			return copyOut(command, &flags, sources, target)
		},
		ValidArgsFunction: flags.completePath,
	}
	flags.register(command)
	flags.registerForce(command)
	command.Flags().BoolVarP(&flags.archive, "archive", "a", false, "also keep owners, setuid bits, devices, FIFOs and extended attributes, as far as this user may")
	command.Flags().BoolP("recursive", "r", true, "accepted out of habit: directories are always copied whole")
	return command
}

func copyOut(command *cobra.Command, flags *cpFlags, sources []string, target string) error {
	if info, err := os.Stat(target); target == "" || len(sources) > 1 && (err != nil || !info.IsDir()) {
		return fmt.Errorf("the target %q is not a folder; make it first", target)
	}
	// Copies of one image have the same handles.
	linked := map[string]transfer.Links{}
	return flags.inside(command, sources, func(tree *adapter.Filesystem, at location) error {
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		if linked[at.image] == nil {
			linked[at.image] = transfer.Links{}
		}
		err := transfer.Extraction{
			Tree: tree, Source: at.path, Target: target, Archive: flags.archive,
			ImageFiles: at.files, Linked: linked[at.image], Observer: progress,
		}.Run(command.Context())
		if errors.Is(err, transfer.ErrIncomplete) {
			return fmt.Errorf("%v: %w; the rest is in %s", at, err, target)
		}
		return err
	})
}

func copyIn(command *cobra.Command, flags *cpFlags, sources []string, target location) error {
	options, err := flags.optionsFor(command, target.image)
	if err != nil {
		return err
	}
	options.Writable = true
	return lookInside(command, target, options, func(tree *adapter.Filesystem, at location) error {
		if info, err := tree.Stat(at.path); len(sources) > 1 && (err != nil || !info.IsDir()) {
			return fmt.Errorf("the target %q is not a folder; copy a folder there first", at)
		}
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		err := transfer.Insertion{
			Sources: sources, Tree: tree, Target: at.path, Archive: flags.archive, ImageFiles: at.files, Observer: progress,
		}.Run(command.Context())
		if errors.Is(err, transfer.ErrIncomplete) {
			return fmt.Errorf("%w; the rest is in %v", err, at)
		}
		return err
	})
}
