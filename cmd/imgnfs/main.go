// Command imgnfs exports the file systems in disk images and card readers over NFS.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	_ "time/tzdata" // --timezone must work on a host with no zone files.

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
)

func main() {
	capacity.LimitHeap()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a stop that hangs.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "imgnfs",
		Short: "Export the file systems in disk images and card readers over NFS",
		Example: `  imgnfs demo
  imgnfs serve raspios.img
  imgnfs mount raspios.img mnt
  imgnfs info raspios.img
  imgnfs cat raspios.img:/p1/config.txt`,
		Version:            version(),
		SilenceErrors:      true,
		SilenceUsage:       true,
		DisableSuggestions: true,
	}
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(
		serveCommand(), demoCommand(), statusCommand(), healthCommand(), ejectCommand(), reloadCommand(),
		mountCommand(), unmountCommand(),
		rmCommand(), mkdirCommand(), mvCommand(), lnCommand(), chmodCommand(), chownCommand(),
		infoCommand(), lsCommand(), catCommand(), cpCommand(), flattenCommand(), fogCommand(), cacheCommand(), loadCommand(), versionCommand(),
	)
	return root
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (exitCode int) {
	root := rootCommand()
	root.SetArgs(markModes(args))
	root.SetOut(stdout)
	root.SetErr(stderr)
	addBuiltins(root)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if command == root && len(args) > 0 && args[0] != "" && args[0][0] != '-' {
		err = usageError(root, err)
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if errors.Is(err, errWeak) {
		return weakStatus
	}
	if !errors.Is(err, errReported) {
		complain(stderr, err)
	}
	return exitStatus(command, err)
}

// complain prints one line, whatever names the error holds, and no secret of a URL that it quotes.
func complain(stderr io.Writer, err error) {
	fmt.Fprintln(stderr, "imgnfs:", printable.Text(imageurl.Scrub(err.Error())))
}

func usageError(command *cobra.Command, err error) error {
	return fmt.Errorf("%w; see '%s --help'", err, command.CommandPath())
}

// needs checks the number of arguments. A negative most means any number.
func needs(what string, least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return usageError(command, fmt.Errorf("%s takes %s", command.Name(), what))
		}
		return nil
	}
}

// release is set by the linker (-X main.release=v1.2.3) in builds that cannot rely on Git's stamp.
var release string

func version() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "(devel)"
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  imgnfs version",
		Args:    needs("no arguments", 0, 0),
		Run: func(command *cobra.Command, _ []string) {
			fmt.Fprintf(command.OutOrStdout(), "imgnfs %s %s %s/%s\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}
