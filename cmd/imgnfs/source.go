package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/parse"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// sourceFlags say how to get from a path to a disk.
type sourceFlags struct {
	// These are each [NAME=]VALUE.
	overlays, offsets, choices, members, snapshots []string

	unpackDir   string
	maxUnpacked sizeFlag
	remoteFlags
}

func (f *sourceFlags) register(command *cobra.Command) {
	f.registerLayers(command)
	command.Flags().StringArrayVar(&f.offsets, "offset", nil, "the table or file system starts at `[NAME=]SIZE`, such as 1048576, 1M or 2048s")
	command.Flags().StringArrayVar(&f.choices, "as", nil, "read a disk that is in doubt as `[NAME=]WHAT`: "+joinWords(diskChoices(), "or")+", or for a partition such as p2:ext")
	completeWith(command, "as", diskChoices()...)
}

func (f *sourceFlags) registerLayers(command *cobra.Command) {
	set := command.Flags()
	set.StringArrayVar(&f.overlays, "overlay", nil, "keep all changes in `[NAME=]FILE`, and never write to the image; NAME says which of several images")
	set.StringArrayVar(&f.members, "member", nil, "the image is `[NAME=]MEMBER` of a zip, tar or OVA that holds several")
	set.StringArrayVar(&f.snapshots, "snapshot", nil, "read snapshot `[NAME=]N` of a fog disk (default the overlay's, or the newest)")
	f.maxUnpacked = container.DefaultMaxSize
	set.Var(&f.maxUnpacked, "max-unpacked", "refuse a packed image that is larger than this when unpacked")
	registerUnpackDir(command, &f.unpackDir)
	f.registerRemote(command)
}

func registerUnpackDir(command *cobra.Command, dir *string) {
	command.PersistentFlags().StringVar(dir, "unpack-dir", "", "`folder` for unpacked images (default imgnfs/unpacked in the user's cache folder)")
}

func (f *sourceFlags) containerOptions() container.Options {
	return container.Options{Cache: container.Cache(f.unpackDir), MaxSize: int64(f.maxUnpacked), Remote: f.remoteOptions()}
}

// assign gives each of a flag's values to one of the images' names.
func assign(flag string, values, names []string) (map[string]string, error) {
	assigned := map[string]string{}
	for _, text := range values {
		name, value, named := strings.Cut(text, "=")
		switch name = strings.TrimPrefix(name, "/"); {
		case named && slices.Contains(names, name):
		case named && !strings.ContainsAny(text[:len(text)-len(value)], `/\`) && !isImage(text):
			return nil, fmt.Errorf("--%s %s: no image is named %q; use one of: %s", flag, text, name, strings.Join(names, ", "))
		case len(names) != 1:
			return nil, fmt.Errorf("--%s %s: there are several images; say which, as in --%[1]s %[3]s=%[2]s", flag, text, names[0])
		default:
			name, value = names[0], text
		}
		if value == "" || assigned[name] != "" {
			return nil, fmt.Errorf("--%s: give %s one value that is not empty", flag, name)
		}
		assigned[name] = value
	}
	return assigned, nil
}

// forName adds what the flags say of one of the named images.
func (f *sourceFlags) forName(options adapter.Options, name string, names []string) (adapter.Options, error) {
	overlays, badOverlay := assign("overlay", f.overlays, names)
	members, badMember := assign("member", f.members, names)
	offsets, badOffset := assign("offset", f.offsets, names)
	choices, badChoice := assign("as", f.choices, names)
	snapshots, badSnapshot := assign("snapshot", f.snapshots, names)
	if err := cmp.Or(badOverlay, badMember, badOffset, badChoice, badSnapshot); err != nil {
		return options, err
	}
	for other, file := range overlays {
		if imageurl.Is(file) {
			return options, errors.New("--overlay: it cannot be a URL; name a file on this host")
		}
		if other != name && file == overlays[name] {
			return options, fmt.Errorf("--overlay: %s is given twice; each image needs its own", file)
		}
	}
	offset, err := parse.Size(cmp.Or(offsets[name], "0"))
	if err != nil {
		return options, fmt.Errorf("--offset: %w", err)
	}
	if number, given := snapshots[name]; given {
		if options.Snapshot, err = parse.Snapshot(number); err != nil {
			return options, fmt.Errorf("--snapshot: %w", err)
		}
	}
	options.As = adapter.Choice(choices[name])
	if err := options.As.Check(); err != nil {
		return options, fmt.Errorf("--as: %w", err)
	}
	options.Overlay, options.Container.Member, options.Offset = overlays[name], members[name], offset
	return options, nil
}

// forPath is forName for commands whose images go by their default names.
func (f *sourceFlags) forPath(options adapter.Options, path string, paths ...string) (adapter.Options, error) {
	var names []string
	for _, other := range slices.Compact(slices.Sorted(slices.Values(paths))) {
		names = append(names, adapter.DefaultName(other))
	}
	return f.forName(options, adapter.DefaultName(path), names)
}

// optionsFor is for a command with one image.
func (f *imageFlags) optionsFor(command *cobra.Command, path string) (adapter.Options, error) {
	options, err := f.options(command.ErrOrStderr())
	if err != nil {
		return options, err
	}
	return f.forPath(options, path, path)
}

// watchOpening has the slow steps of opening an image shown on a line, which the caller clears.
func watchOpening(stderr io.Writer, path string, options *adapter.Options) *progressLine {
	line, path := newProgressLine(stderr), imageurl.Redact(path)
	options.Container.DownloadProgress = line.watch("downloading " + path)
	options.Container.Progress = line.watch("unpacking " + path)
	options.CheckProgress = line.watch("checking " + path + " for its overlay")
	return line
}

// watch shows one step. Where there is no terminal, a long one is announced once. A total of zero is unknown.
func (l *progressLine) watch(step string) func(done, total int64) {
	const long = 256 << 20
	step, announced := printable.Text(step), false
	return func(done, total int64) {
		l.steps.Lock()
		defer l.steps.Unlock()
		switch {
		case total == 0 && !l.terminal && done >= long && !announced:
			announced = true
			fmt.Fprintf(l.out, "imgnfs: %s\n", step)
		case total == 0 && l.terminal && time.Since(l.drawn) >= redrawPeriod:
			l.drawn = time.Now()
			fmt.Fprintf(l.out, "\r%s  %.64s\x1b[K", printable.Size(done), step)
		case !l.terminal && total >= long && !announced:
			announced = true
			fmt.Fprintf(l.out, "imgnfs: %s (%s)\n", step, printable.Size(total))
		case l.terminal && time.Since(l.drawn) >= redrawPeriod:
			l.drawn = time.Now()
			// A line that wrapped could not be redrawn.
			fmt.Fprintf(l.out, "\r%3.0f%% of %s  %.56s\x1b[K", 100*float64(done)/float64(total), printable.Size(total), step)
		}
	}
}
