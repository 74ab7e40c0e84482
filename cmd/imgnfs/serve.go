package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/server/access"
)

type serveFlags struct {
	imageFlags
	listen, portmap, metrics, core string
	control, exports               string
	allow                          []string
	replyCache                     int
	grace                          time.Duration
	writable, removable, check     bool
	// transient is set for the demo, whose locks need not outlive it.
	transient bool
}

func serveCommand() *cobra.Command {
	var flags serveFlags
	command := &cobra.Command{
		Use:   "serve [flags] [NAME=]IMAGE...",
		Short: "Export images or devices over NFS",
		Long: `Export images or devices over NFS versions 2 and 3, read-only unless --rw is given.

An unpartitioned image is /NAME. A partitioned image or a device is /NAME/p1, /NAME/p2 and so on,
and /NAME is a folder that holds them. NAME defaults to the file's name without its extensions.
A device is followed as cards come and go, and may be empty or unplugged at the start.
An IMAGE may be an https://, http:// or s3:// URL, of which only what is read is fetched.`,
		Example: `  # To this host only
  imgnfs serve raspios.img

  # Writable, to a network whose root users may act as root
  imgnfs serve --rw --listen 0.0.0.0:2049 --allow '192.168.1.0/24(no_root_squash)' card=/dev/sdb

  # From a file that SIGHUP reloads, with a status page
  imgnfs serve --listen 0.0.0.0:2049 --exports /etc/imgnfs/exports --metrics :9049`,
		RunE: flags.serve,
	}
	flags.register(command)
	flags.registerForce(command)
	flags.registerNetwork(command)
	set := command.Flags()
	flags.cache = defaultBlockCache()
	set.Var(&flags.cache, "block-cache", "memory for the metadata of all images; a FAT volume's indexes may take five eighths as much again")
	set.BoolVar(&flags.writable, "rw", false, "open the images for writing")
	set.BoolVar(&flags.removable, "removable", false, "treat image files as cards, which may be missing or replaced")
	set.StringVar(&flags.exports, "exports", "", "take images and their clients from a `file` in exports(5) syntax")
	set.BoolVar(&flags.check, "check", false, "check the flags and the exports file, and exit")
	set.DurationVar(&flags.grace, "grace", server.DefaultGrace, "how long clients have to reclaim their locks after a restart")
	return command
}

func (f *serveFlags) registerNetwork(command *cobra.Command) {
	set := command.Flags()
	set.StringVar(&f.listen, "listen", server.DefaultAddress, "`address` for NFS, MOUNT and locks, on TCP and UDP")
	set.StringArrayVar(&f.allow, "allow", nil, "admit a `CLIENT(options)` as in exports(5); repeatable, and needed beyond loopback")
	set.StringVar(&f.portmap, "portmap", "auto", "`mode`: auto registers with rpcbind or serves port 111, off does neither")
	set.StringVar(&f.metrics, "metrics", "", "`address` for HTTP: the status page, /metrics, /healthz and /readyz")
	set.StringVar(&f.control, "control", "", "`socket` for status, health, eject and reload, or off (default: one that they find by themselves)")
	set.StringVar(&f.core, "core", string(server.Native), "protocol `engine`: native, or go-nfs (version 3 on TCP only)")
	set.IntVar(&f.replyCache, "reply-cache", capacity.Fit(server.DefaultReplyCache), "`number` of replies kept so that a repeated change is made once; 0 turns that off")
	completeWith(command, "portmap", "auto", "off")
	completeWith(command, "core", string(server.Native), string(server.GoNFS))
}

// checkArguments refuses the flags that would silently do nothing.
func (f *serveFlags) checkArguments(command *cobra.Command, args []string) error {
	if len(args) > 0 {
		return nil
	}
	if f.exports == "" {
		return usageError(command, errors.New("serve takes at least one image or device, or --exports"))
	}
	for _, flag := range []string{"rw", "allow", "removable", "overlay", "offset", "as", "member", "snapshot"} {
		if command.Flags().Changed(flag) {
			return fmt.Errorf("--%s is for images on the command line; an exports file has its own clients and options on each line", flag)
		}
	}
	return nil
}

func (f *serveFlags) config() (server.Config, error) {
	config := server.Config{
		Exports: new(adapter.Exports), Address: f.listen, Core: server.Core(f.core), Portmap: f.portmap == "auto",
		ReplyCache: cmp.Or(f.replyCache, -1), LockDir: f.lockDir(), Grace: f.grace,
	}
	if f.replyCache < 0 {
		return config, errors.New("--reply-cache cannot be negative; 0 turns it off")
	}
	if f.grace <= 0 {
		return config, errors.New("--grace needs a time above zero, such as 45s")
	}
	if f.portmap != "auto" && f.portmap != "off" {
		return config, fmt.Errorf("--portmap: there is no mode %q; use auto or off", f.portmap)
	}
	for _, text := range f.allow {
		rule, err := access.Parse(text)
		if err != nil {
			return config, fmt.Errorf("--allow %q: %w", text, err)
		}
		config.Allow = append(config.Allow, rule)
	}
	return config, nil
}

// lockDir is empty for a server that can only ever read, which writes nothing unless it is told where.
func (f *serveFlags) lockDir() string {
	dir := f.state
	if dir == "" {
		dir, _ = adapter.DefaultStateDir()
	}
	if dir == "" || f.transient || !f.writable && len(f.overlays) == 0 && f.exports == "" && f.state == "" {
		return ""
	}
	return filepath.Join(dir, "locks")
}

// argument is an image on the command line.
type argument struct {
	name, path string
	options    adapter.Options
}

// parseExport reads [NAME=]IMAGE. A file whose own name holds "=" wins.
func parseExport(arg string) (name, path string) {
	name, path, named := strings.Cut(arg, "=")
	name = strings.TrimPrefix(name, "/")
	if _, err := os.Stat(arg); err == nil || !named || strings.ContainsAny(name, `/\`) {
		return adapter.DefaultName(arg), arg
	}
	return name, path
}

// withoutStateFolders lets "serve images/*" start again after a run that left IMAGE.imgnfs there.
func withoutStateFolders(args []string) []string {
	return slices.DeleteFunc(slices.Clone(args), func(arg string) bool {
		image, named := strings.CutSuffix(arg, ".imgnfs")
		if !named || !slices.Contains(args, image) {
			return false
		}
		info, err := os.Stat(arg)
		return err == nil && info.IsDir()
	})
}

// arguments gives each image its options. An overlay makes it writable, unless --rw=false is given.
func (f *serveFlags) arguments(command *cobra.Command, args []string, options adapter.Options) (images []argument, err error) {
	args = withoutStateFolders(args)
	images, names := make([]argument, len(args)), make([]string, len(args))
	for i, arg := range args {
		images[i].name, images[i].path = parseExport(arg)
		names[i] = images[i].name
	}
	for i := range images {
		own := &images[i].options
		if *own, err = f.forName(options, names[i], names); err != nil {
			return nil, err
		}
		own.Writable, own.Removable = f.writable || own.Overlay != "" && !command.Flags().Changed("rw"), f.removable
	}
	return images, nil
}
