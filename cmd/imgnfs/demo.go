package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/demo"
	"github.com/imgnfs/imgnfs/server"
)

func demoCommand() *cobra.Command {
	flags := serveFlags{writable: true, transient: true, grace: server.DefaultGrace, imageFlags: imageFlags{timeZone: "Local"}}
	var route routeFlags
	command := &cobra.Command{
		Use:   "demo [flags] [FOLDER]",
		Short: "Serve a built-in, writable sample disk as /demo, or mount it on a folder",
		Long: `Serve a built-in, writable sample disk of 64 MiB as /demo: p1 is FAT16 and p2 is ext2.
Given an empty folder, mount it there instead, as 'imgnfs mount' does.
What is written to it is gone when the demo stops.`,
		Example: "  imgnfs demo\n  imgnfs demo --listen 127.0.0.1:12049\n  imgnfs demo mnt",
		Args:    needs("no arguments, or a folder", 0, 1),
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				if err := refuseFlags(command, "needs a folder to mount on", "via", "daemon", "allow-other"); err != nil {
					return err
				}
				return withSampleDisk(func(path string) error { return flags.serve(command, []string{path}) })
			}
			err := refuseFlags(command, "is for serving, so leave out it or the folder", "listen", "allow", "portmap", "metrics", "control", "core", "reply-cache")
			if err != nil {
				return err
			}
			return route.onFolder(command, args[0], func(point mountPoint) error {
				return withSampleDisk(func(path string) error { return mountSampleDisk(command, &flags.imageFlags, point, path) })
			})
		},
	}
	flags.registerNetwork(command)
	route.register(command)
	return command
}

func refuseFlags(command *cobra.Command, why string, flags ...string) error {
	for _, flag := range flags {
		if command.Flags().Changed(flag) {
			return usageError(command, fmt.Errorf("--%s %s", flag, why))
		}
	}
	return nil
}

func withSampleDisk(use func(path string) error) (err error) {
	dir, err := os.MkdirTemp("", "imgnfs-demo")
	if err == nil {
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		err = demo.Unpack(filepath.Join(dir, "demo.img"))
	}
	if err != nil {
		return fmt.Errorf("unpacking the sample disk: %w; set TMPDIR to a folder with room", err)
	}
	return use(filepath.Join(dir, "demo.img"))
}

func mountSampleDisk(command *cobra.Command, flags *imageFlags, point mountPoint, path string) error {
	options, err := flags.options(command.ErrOrStderr())
	if err != nil {
		return err
	}
	options.Writable = true
	return point.serve(command, mountedImage{
		location: location{image: path, path: "/"}, name: "the sample disk", options: options,
		discard: func() error { return os.RemoveAll(filepath.Dir(path)) },
	})
}
