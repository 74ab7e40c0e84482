package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
)

// imageFlags are those of every command that opens an image.
type imageFlags struct {
	codePage int
	timeZone string
}

func (f *imageFlags) register(command *cobra.Command) {
	command.Flags().IntVar(&f.codePage, "codepage", 437, "OEM code `page` of FAT's short names and labels")
	command.Flags().StringVar(&f.timeZone, "timezone", "Local", "`zone` of FAT's times: a name such as Europe/Berlin or UTC, or an offset such as +05:30")
	completeWith(command, "codepage", "437", "850", "852", "866", "932", "936", "949", "950")
	completeWith(command, "timezone", "Local", "UTC")
}

func completeWith(command *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func (f *imageFlags) options(stderr io.Writer) (adapter.Options, error) {
	options := adapter.Options{
		CodePage: fat.CodePage(f.codePage),
		Cache:    disk.NewCache(disk.DefaultCacheSize),
		Logger:   slog.New(slog.NewTextHandler(stderr, nil)),
	}
	if err := options.CodePage.Check(); err != nil {
		return options, fmt.Errorf("--codepage: %w", err)
	}
	var err error
	options.Location, err = parseTimeZone(f.timeZone)
	return options, err
}

func parseTimeZone(text string) (*time.Location, error) {
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if sample, err := time.Parse(layout, text); err == nil {
			_, offset := sample.Zone()
			return time.FixedZone(text, offset), nil
		}
	}
	zone, err := time.LoadLocation(text)
	if err != nil {
		return nil, fmt.Errorf("--timezone: %q is not a time zone; use a name such as Europe/Berlin or UTC, or an offset such as +05:30", text)
	}
	return zone, nil
}

func openImage(path string, options adapter.Options) (*adapter.Image, error) {
	image, err := adapter.Open(path, options)
	if err != nil {
		return nil, explainImage(path, err)
	}
	return image, nil
}

// location is a place in an image.
type location struct {
	image, path string
}

func (l location) String() string { return l.image + ":" + l.path }

// parseLocation reads IMAGE:/path or IMAGE. Both parts may hold colons, so the image is the shortest
// start that names a file.
func parseLocation(text string) location {
	isImage := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && !info.IsDir()
	}
	split := strings.LastIndex(text, ":/")
	for i, r := range text + ":" {
		if r == ':' && isImage(text[:i]) {
			split = i
			break
		}
	}
	if split < 0 || split == len(text) {
		return location{text, "/"}
	}
	return location{text[:split], "/" + strings.TrimLeft(text[split+1:], "/")}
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
	for _, arg := range args {
		failure := lookInside(parseLocation(arg), options, command.ErrOrStderr(), work)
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

func lookInside(at location, options adapter.Options, stderr io.Writer, work func(*adapter.Filesystem, location) error) error {
	image, err := openImage(at.image, options)
	if err != nil {
		return err
	}
	defer image.Close()
	tree, err := image.Filesystem()
	if err != nil {
		return explainImage(at.image, err)
	}
	warnOfStaleContents(stderr, image, at)
	return explainPath(image, at, work(tree, at))
}
