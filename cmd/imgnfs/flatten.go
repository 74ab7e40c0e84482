package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
)

func flattenCommand() *cobra.Command {
	flags := imageFlags{timeZone: "Local"}
	var target adapter.FlattenTarget
	command := &cobra.Command{
		Use:   "flatten [flags] IMAGE TARGET",
		Short: "Write an image, with its overlay and out of its container, as one raw file",
		Long: `Write an image, with its overlay and out of its container, as one raw file.

TARGET is sparse, and appears whole or not at all. IMAGE and the overlay are only read.`,
		Example: "  imgnfs flatten --overlay board1.cow raspios.img.xz board1.img\n  imgnfs flatten debian.qcow2 debian.img",
		Args:    needs("an image and a target", 2, 2),
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.optionsFor(command, args[0])
			if err != nil {
				return err
			}
			progress := watchOpening(command.ErrOrStderr(), args[0], &options)
			defer progress.clear()
			target.Path, target.Progress = args[1], progress.watch("writing "+args[1])
			ctx, stop := untilHangUp(command.Context())
			defer stop()
			return explainFlatten(args[0], adapter.Flatten(ctx, args[0], options, target))
		},
	}
	flags.registerLayers(command)
	command.Flags().StringVar(&flags.state, "state", "", "`folder` that the image was served with, where a log may be pending")
	command.Flags().BoolVar(&target.Replace, "replace", false, "replace TARGET if it exists")
	return command
}

func explainFlatten(path string, err error) error {
	remedy := "check that its folder exists, has room, and may be written by this user"
	switch {
	case err == nil:
		return nil
	case !is[*adapter.TargetError](err):
		return explainImage(path, err)
	case errors.Is(err, adapter.ErrTargetIsInput):
		remedy = "choose another name"
	case errors.Is(err, adapter.ErrTargetNotFile):
		remedy = "name a new file, which dd can then write to a card"
	case errors.Is(err, fs.ErrExist):
		remedy = "choose another name, or add --replace"
	case errors.Is(err, disk.ErrBusy), errors.Is(err, disk.ErrMounted):
		remedy = "stop using it first, or choose another name"
	}
	return fmt.Errorf("%w; %s", err, remedy)
}
