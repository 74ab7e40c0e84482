package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/parse"
)

// imageFlags are those of every command that opens an image.
type imageFlags struct {
	sourceFlags
	codePage        int
	timeZone, state string
	force           bool
	// cache is zero for a command that has no flag for it.
	cache sizeFlag
}

func (f *imageFlags) register(command *cobra.Command) {
	f.sourceFlags.register(command)
	command.Flags().IntVar(&f.codePage, "codepage", 437, "OEM code `page` of FAT's short names and labels")
	command.Flags().StringVar(&f.timeZone, "timezone", "Local", "`zone` of FAT's times: a name such as Europe/Berlin or UTC, or an offset such as +05:30")
	command.Flags().StringVar(&f.state, "state", "", "`folder` for logs and moved-entry tables (default IMAGE.imgnfs, or $XDG_STATE_HOME/imgnfs for a device)")
	completeWith(command, "codepage", "437", "850", "852", "866", "932", "936", "949", "950")
	completeWith(command, "timezone", "Local", "UTC")
}

// registerForce is for the commands that can write.
func (f *imageFlags) registerForce(command *cobra.Command) {
	command.Flags().BoolVar(&f.force, "force", false, "write even to a volume that another system left dirty or damaged")
}

// defaultBlockCache shrinks later than other budgets do. With 256 MiB it still holds compressed blocks of 1 MiB.
func defaultBlockCache() sizeFlag {
	return sizeFlag(min(2*capacity.Fit[int64](disk.DefaultCacheSize), disk.DefaultCacheSize))
}

func completeWith(command *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func (f *imageFlags) options(stderr io.Writer) (adapter.Options, error) {
	options := adapter.Options{
		CodePage:  fat.CodePage(f.codePage),
		Cache:     disk.NewCache(int64(cmp.Or(f.cache, defaultBlockCache()))),
		StateDir:  f.state,
		Force:     f.force,
		Container: f.containerOptions(),
		Logger:    slog.New(slog.NewTextHandler(stderr, nil)),
	}
	options.Container.Remote.Logger = options.Logger
	if err := options.CodePage.Check(); err != nil {
		return options, fmt.Errorf("--codepage: %w", err)
	}
	var err error
	if options.Location, err = parse.TimeZone(f.timeZone); err != nil {
		return options, fmt.Errorf("--timezone: %w", err)
	}
	return options, nil
}

// closeImage reports a failure to make the last changes durable.
func closeImage(image *adapter.Image, path string) error { return explainClose(path, image.Close()) }

func openImage(command *cobra.Command, path string, options adapter.Options) (*adapter.Image, error) {
	progress := watchOpening(command.ErrOrStderr(), path, &options)
	options.Container.Remote.Interrupt = command.Context().Done()
	ctx, stop := untilHangUp(command.Context())
	defer stop()
	image, err := adapter.OpenContext(ctx, path, options)
	progress.clear()
	if err != nil {
		return nil, explainImage(path, err)
	}
	return image, nil
}

// location is a place in an image.
type location struct {
	image, path string
	// files are the host's that hold the image, once it is open.
	files []string
}

func (l location) String() string { return imageurl.Redact(l.image) + ":" + l.path }

// parseLocation reads IMAGE:/path or IMAGE. Both parts may hold colons, so the image is the shortest
// start that names a file.
func parseLocation(text string) location {
	if imageurl.Is(text) {
		image, path := imageurl.CutPath(text)
		return location{image: image, path: "/" + strings.TrimLeft(path, "/")}
	}
	split := strings.LastIndex(text, ":/")
	for i, r := range text + ":" {
		if r == ':' && isImage(text[:i]) {
			split = i
			break
		}
	}
	if split < 0 || split == len(text) {
		return location{image: text, path: "/"}
	}
	return location{image: text[:split], path: "/" + strings.TrimLeft(text[split+1:], "/")}
}

func isImage(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

// namesImage tells IMAGE:/path from a path on the host.
func namesImage(text string) bool {
	at := parseLocation(text)
	return imageurl.Is(text) || at.image != text && isImage(at.image)
}

// inside opens the image that each argument names, and does the work in it. A failure is reported,
// and does not stop the rest.
func (f *imageFlags) inside(command *cobra.Command, args []string, work func(*adapter.Filesystem, location) error) error {
	options, err := f.options(command.ErrOrStderr())
	if err != nil {
		return err
	}
	// These commands report each fault themselves.
	options.Logger = slog.New(slog.DiscardHandler)
	var paths []string
	for _, arg := range args {
		paths = append(paths, parseLocation(arg).image)
	}
	for i, arg := range args {
		own, badFlag := f.forPath(options, paths[i], paths...)
		if badFlag != nil {
			return badFlag
		}
		failure := lookInside(command, parseLocation(arg), own, work)
		if command.Context().Err() != nil {
			return command.Context().Err()
		}
		if failure != nil {
			complain(command.ErrOrStderr(), failure)
			err = errReported
		}
	}
	return err
}

// errReported fails a command that has already said why.
var errReported = errors.New("already reported")

func lookInside(command *cobra.Command, at location, options adapter.Options, work func(*adapter.Filesystem, location) error) (err error) {
	image, err := openImage(command, at.image, options)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(closeImage(image, at.image), err) }()
	tree, err := image.Filesystem()
	if err != nil {
		return explainImage(at.image, err)
	}
	at.files = image.Files
	warnOfStaleContents(command.ErrOrStderr(), image, at)
	return explainPath(image, at, work(tree, at))
}
