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
	command := &cobra.Command{
		Use:   "demo [flags]",
		Short: "Serve a built-in, writable sample disk as /demo",
		Long: `Serve a built-in, writable sample disk of 64 MiB as /demo: p1 is FAT16 and p2 is ext2.
What is written to it is gone when the demo stops.`,
		Example: "  imgnfs demo\n  imgnfs demo --listen 127.0.0.1:12049",
		Args:    needs("no arguments", 0, 0),
		RunE: func(command *cobra.Command, _ []string) (err error) {
			dir, err := os.MkdirTemp("", "imgnfs-demo")
			if err == nil {
				defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
				err = demo.Unpack(filepath.Join(dir, "demo.img"))
			}
			if err != nil {
				return fmt.Errorf("unpacking the sample disk: %w; set TMPDIR to a folder with room", err)
			}
			return flags.serve(command, []string{filepath.Join(dir, "demo.img")})
		},
	}
	flags.registerNetwork(command)
	return command
}
