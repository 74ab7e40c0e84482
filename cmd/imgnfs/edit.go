package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/edit"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// editFlags are those of rm, mkdir, mv, ln, chmod and chown.
type editFlags struct {
	imageFlags
	verbose, quiet bool
}

func (f *editFlags) register(command *cobra.Command) {
	f.imageFlags.register(command)
	f.registerForce(command)
	command.Flags().BoolVarP(&f.verbose, "verbose", "v", false, "print a line for each file")
	command.ValidArgsFunction = f.completePath
}

// parseOperands insists on IMAGE:/PATH, so that a path on the host is not taken for one in an image.
func parseOperands(command *cobra.Command, args []string) (operands []location, err error) {
	for _, arg := range args {
		at := parseLocation(arg)
		if at.image == arg {
			return nil, usageError(command, fmt.Errorf("%q is not a path in an image; write IMAGE:/PATH, such as disk.img:/p1/config.txt", imageurl.Redact(arg)))
		}
		if i := slices.IndexFunc(operands, func(earlier location) bool { return isSameImage(earlier.image, at.image) }); i >= 0 {
			at.image = operands[i].image
		}
		operands = append(operands, at)
	}
	return operands, nil
}

func isSameImage(a, b string) bool {
	if a == b {
		return true
	}
	first, badFirst := os.Stat(a)
	second, badSecond := os.Stat(b)
	return badFirst == nil && badSecond == nil && os.SameFile(first, second)
}

// eachOperand does the work on each IMAGE:/PATH, and opens each image once.
func (f *editFlags) eachOperand(command *cobra.Command, args []string, work func(context.Context, *edit.Editor, string)) error {
	operands, err := parseOperands(command, args)
	if err != nil {
		return err
	}
	var images []string
	for _, at := range operands {
		if !slices.Contains(images, at.image) {
			images = append(images, at.image)
		}
	}
	return f.editImages(command, images, func(ctx context.Context, editor *edit.Editor, image string) error {
		for _, at := range operands {
			if at.image == image && ctx.Err() == nil {
				work(ctx, editor, at.path)
			}
		}
		return nil
	})
}

// editImages opens each image for writing in turn. A failure is reported, and does not stop the rest.
func (f *editFlags) editImages(command *cobra.Command, images []string, work func(context.Context, *edit.Editor, string) error) error {
	ctx, stop := untilHangUp(command.Context())
	defer stop()
	shared, err := f.options(command.ErrOrStderr())
	if err != nil {
		return err
	}
	// The observer reports each fault itself.
	shared.Writable, shared.Logger = true, slog.New(slog.DiscardHandler)
	observer := &editObserver{command: command, flags: f}
	for _, path := range images {
		options, err := f.forPath(shared, path, images...)
		if err != nil {
			return err
		}
		if err = observer.edit(path, options, func(editor *edit.Editor) error { return work(ctx, editor, path) }); err != nil && !errors.Is(err, context.Canceled) {
			complain(command.ErrOrStderr(), err)
			observer.failed = true
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if observer.failed {
		return errReported
	}
	return nil
}

// editObserver prints what an editor reports.
type editObserver struct {
	command *cobra.Command
	flags   *editFlags
	failed  bool
	// These are of the image that is open.
	path  string
	image *adapter.Image
}

func (o *editObserver) edit(path string, options adapter.Options, work func(*edit.Editor) error) (err error) {
	if o.image, err = openImage(o.command, path, options); err != nil {
		return err
	}
	defer func() { err = cmp.Or(closeImage(o.image, path), err) }()
	tree, err := o.image.Filesystem()
	if err != nil {
		return explainImage(path, err)
	}
	o.path = path
	editor := edit.New(tree, o)
	err = work(editor)
	if lost := editor.Finish(); lost != nil {
		first, _, _ := strings.Cut(lost.Error(), "\n")
		return fmt.Errorf("%s: the last changes were taken back: %s; once that is put right, run the command again", imageurl.Redact(path), first)
	}
	return err
}

func (o *editObserver) Done(action, path string) {
	if o.flags.verbose {
		fmt.Fprintln(o.command.OutOrStdout(), action, printable.Text(location{image: o.path, path: path}.String()))
	}
}

func (o *editObserver) Failed(path string, err error) {
	if o.failed = true; !o.flags.quiet {
		complain(o.command.ErrOrStderr(), explainPath(o.image, location{image: o.path, path: path}, &fs.PathError{Path: path, Err: err}))
	}
}

func (o *editObserver) Warn(path, warning string) {
	if !o.flags.quiet {
		complain(o.command.ErrOrStderr(), fmt.Errorf("warning: %v: %s", location{image: o.path, path: path}, warning))
	}
}
