package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/transfer"
)

func cpCommand() *cobra.Command {
	var flags imageFlags
	command := &cobra.Command{
		Use:   "cp IMAGE:/PATH... TARGET",
		Short: "Copy files and directories out of an image",
		Long: `Copy files and directories out of an image.

Permissions (but for setuid and setgid), times, holes and links are kept. Devices, FIFOs and sockets
are skipped. An existing TARGET folder receives each source under its own name, or its contents if
the source ends in "/.".`,
		Example: "  imgnfs cp raspios.img:/p1/config.txt .\n  imgnfs cp raspios.img:/p2/home/pi backup",
		Args:    needs("at least one IMAGE:/PATH and a target", 2, -1),
		RunE: func(command *cobra.Command, args []string) error {
			return copyOut(command, &flags, args[:len(args)-1], args[len(args)-1])
		},
	}
	flags.register(command)
	command.Flags().BoolP("recursive", "r", true, "accepted out of habit: directories are always copied whole")
	return command
}

func copyOut(command *cobra.Command, flags *imageFlags, sources []string, target string) error {
	if info, err := os.Stat(target); target == "" || len(sources) > 1 && (err != nil || !info.IsDir()) {
		return fmt.Errorf("the target %q is not a folder; make it first", target)
	}
	return flags.inside(command, sources, func(tree *adapter.Filesystem, at location) error {
		image, _ := os.Stat(at.image)
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		err := transfer.Extraction{Tree: tree, Source: at.path, Target: target, Image: image, Observer: progress}.Run(command.Context())
		if errors.Is(err, transfer.ErrIncomplete) {
			return fmt.Errorf("%v: %w; the rest is in %s", at, err, target)
		}
		return err
	})
}

const redrawPeriod = 100 * time.Millisecond

// progressLine redraws one line on a terminal. Elsewhere it prints only what goes wrong.
type progressLine struct {
	out            io.Writer
	terminal       bool
	started, drawn time.Time
}

func newProgressLine(out io.Writer) *progressLine {
	file, ok := out.(*os.File)
	return &progressLine{out: out, terminal: ok && term.IsTerminal(int(file.Fd())), started: time.Now()}
}

func (l *progressLine) Advanced(p transfer.Progress) {
	if !l.terminal || time.Since(l.drawn) < redrawPeriod {
		return
	}
	l.drawn = time.Now()
	rate := float64(p.Bytes) / max(time.Since(l.started), redrawPeriod).Seconds()
	fmt.Fprintf(l.out, "\r%3.0f%%  %s of %s  %d of %d files  %s/s\x1b[K", 100*float64(p.Bytes)/float64(max(p.TotalBytes, 1)),
		byteSize(p.Bytes), byteSize(p.TotalBytes), p.Files, p.TotalFiles, byteSize(int64(rate)))
}

func (l *progressLine) clear() {
	if !l.drawn.IsZero() {
		fmt.Fprint(l.out, "\r\x1b[K")
		l.drawn = time.Time{}
	}
}

func (l *progressLine) Skipped(path string) {
	l.Failed(path, errors.New("skipped, as it is a device, FIFO or socket"))
}

func (l *progressLine) Failed(path string, err error) {
	l.clear()
	complain(l.out, fmt.Errorf("%s: %w", path, err))
}
