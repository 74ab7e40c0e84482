package main

import (
	"errors"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/localmount"
)

// routeFlags are those of every command that mounts.
type routeFlags struct {
	via                string
	daemon, allowOther bool
}

func (f *routeFlags) register(command *cobra.Command) {
	set := command.Flags()
	set.StringVar(&f.via, "via", "", "`route`: fuse (the default on Linux) or nfs (the default elsewhere; on Linux it needs root)")
	set.BoolVar(&f.daemon, "daemon", false, "return once the folder works, and serve it in the background")
	set.BoolVar(&f.allowOther, "allow-other", false, "let all users into a FUSE mount, each with the rights that the image gives them")
	completeWith(command, "via", string(localmount.FUSE), string(localmount.NFS))
}

// onFolder reserves the folder for mount. With --daemon, that happens in another process.
func (f *routeFlags) onFolder(command *cobra.Command, name string, mount func(mountPoint) error) error {
	route, err := localmount.ChooseRoute(runtime.GOOS, f.via)
	switch {
	case err != nil:
		return err
	case f.allowOther && route != localmount.FUSE:
		return errors.New("--allow-other is for --via fuse; to share an image over NFS, use 'imgnfs serve'")
	case f.daemon && !localmount.IsDaemon():
		ctx, stop := untilHangUp(command.Context())
		defer stop()
		succeeded, err := localmount.Background(ctx)
		if err == nil && !succeeded {
			return errReported
		}
		return err
	}
	reservation, err := localmount.Reserve(name, route)
	if err != nil {
		return err
	}
	defer reservation.Close()
	return mount(mountPoint{reservation, *f, route, name})
}

type mountFlags struct {
	imageFlags
	routeFlags
	writable bool
}

func mountCommand() *cobra.Command {
	var flags mountFlags
	command := &cobra.Command{
		Use:   "mount [flags] IMAGE[:/PATH] FOLDER",
		Short: "Show an image's files in a folder of this host",
		Long: `Show an image's files in an empty folder, read-only unless --rw or --overlay is given.

A partitioned image or a device shows as p1, p2 and so on. Only you can use the folder, and you have
root's rights in it. Ctrl-C or 'imgnfs unmount FOLDER' ends the mount, and leaves the image clean.`,
		Example: `  imgnfs mount raspios.img mnt
  imgnfs mount --rw --daemon raspios.img:/p2 mnt && touch mnt/etc/motd && imgnfs unmount mnt
  imgnfs mount --overlay changes.ovl raspios.img.xz mnt`,
		Args: needs("an image and a folder", 2, 2),
		RunE: func(command *cobra.Command, args []string) error {
			at := parseLocation(args[0])
			options, err := flags.optionsFor(command, at.image)
			if err != nil {
				return err
			}
			options.Writable = flags.writable || options.Overlay != "" && !command.Flags().Changed("rw")
			return flags.onFolder(command, args[1], func(point mountPoint) error {
				return point.serve(command, mountedImage{location: at, name: strings.TrimSuffix(at.String(), ":/"), options: options, hasLog: options.Writable})
			})
		},
	}
	command.ValidArgsFunction = func(command *cobra.Command, args []string, word string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveDefault
		}
		return flags.completePath(command, args, word)
	}
	flags.imageFlags.register(command)
	flags.registerForce(command)
	flags.routeFlags.register(command)
	flags.cache = defaultBlockCache()
	command.Flags().Var(&flags.cache, "block-cache", "memory for the image's metadata; a FAT volume's indexes may take five eighths as much again")
	command.Flags().BoolVar(&flags.writable, "rw", false, "open the image for writing")
	return command
}

func unmountCommand() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:     "unmount [flags] FOLDER",
		Aliases: []string{"umount"},
		Short:   "End a mount, and wait until its image is clean and free",
		Long: `End a mount that 'imgnfs mount' made, and wait until its image is clean and free.
It fails if the folder is in use, or if the last changes cannot be written. It also clears the mount
that a killed run left.`,
		Example: "  imgnfs unmount mnt",
		Args:    needs("one folder", 1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			notice, err := localmount.Unmount(command.Context(), args[0], force)
			if notice != "" {
				complain(command.ErrOrStderr(), errors.New(notice))
			}
			return err
		},
	}
	command.Flags().BoolVarP(&force, "force", "f", false, "cut off the programs that still use it; what they have written is kept")
	return command
}
