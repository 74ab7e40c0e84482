package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/edit"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

func rmCommand() *cobra.Command {
	var flags editFlags
	var how edit.Removal
	command := &cobra.Command{
		Use:     "rm [flags] IMAGE:/PATH...",
		Short:   "Remove files and directories in an image",
		Example: "  imgnfs rm raspios.img:/p1/ssh\n  imgnfs rm -rf raspios.img:/p2/var/cache/apt",
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) == 0 && !how.IgnoreMissing {
				return needs("at least one IMAGE:/PATH", 1, -1)(command, args)
			}
			return flags.eachOperand(command, args, func(ctx context.Context, editor *edit.Editor, path string) { editor.Remove(ctx, path, how) })
		},
	}
	flags.register(command)
	set := command.Flags()
	set.BoolVarP(&how.Recursive, "recursive", "r", false, "remove directories and all that they hold; -R does the same")
	set.BoolVarP(&how.Recursive, "recurse", "R", false, "")
	cobra.CheckErr(set.MarkHidden("recurse"))
	set.BoolVarP(&how.EmptyDirs, "dir", "d", false, "remove empty directories")
	set.BoolVarP(&how.IgnoreMissing, "ignore-missing", "f", false, "say nothing of what is not there")
	return command
}

func mkdirCommand() *cobra.Command {
	var flags editFlags
	var parents bool
	var modeText string
	command := &cobra.Command{
		Use:     "mkdir [flags] IMAGE:/PATH...",
		Short:   "Make directories in an image",
		Example: "  imgnfs mkdir -p -m 700 raspios.img:/p2/home/pi/.ssh",
		Args:    needs("at least one IMAGE:/PATH", 1, -1),
		RunE: func(command *cobra.Command, args []string) (err error) {
			var mode edit.ModeChange
			if command.Flags().Changed("mode") {
				if mode, err = edit.ParseMode(modeText); err != nil {
					return err
				}
			}
			return flags.eachOperand(command, args, func(_ context.Context, editor *edit.Editor, path string) { editor.Mkdir(path, parents, mode) })
		},
	}
	flags.register(command)
	command.Flags().BoolVarP(&parents, "parents", "p", false, "make the directories above it too, and accept one that is there")
	command.Flags().StringVarP(&modeText, "mode", "m", "", "the `mode` of the last directory, as for chmod")
	return command
}

// targetFlags are those of mv and ln.
type targetFlags struct {
	editFlags
	target edit.Target
	dir    string
}

func (f *targetFlags) register(command *cobra.Command) {
	f.editFlags.register(command)
	command.Flags().BoolVarP(&f.target.IsName, "no-target-directory", "T", false, "take TARGET for the new name, even if it is a directory")
	command.Flags().StringVarP(&f.dir, "target-directory", "t", "", "put all the operands in the directory `IMAGE:/PATH`")
	cobra.CheckErr(command.RegisterFlagCompletionFunc("target-directory", f.completePath))
}

// split takes the target from the operands, and returns its image and the rest.
func (f *targetFlags) split(command *cobra.Command, args []string) (image string, sources []string, err error) {
	if f.dir != "" {
		if f.target.IsName {
			return "", nil, errors.New("-t and -T contradict each other; leave one out")
		}
		args = append(args, f.dir)
	}
	if err := needs("at least one source and a target", 2, -1)(command, args); err != nil {
		return "", nil, err
	}
	last, err := parseOperands(command, args[len(args)-1:])
	if err != nil {
		return "", nil, err
	}
	f.target.Path, f.target.IsDir = last[0].path, f.dir != ""
	return last[0].image, args[:len(args)-1], nil
}

// pathsIn returns the paths of operands that must all be in one image.
func pathsIn(command *cobra.Command, image string, args []string) (paths []string, err error) {
	for _, arg := range args {
		at := parseLocation(arg)
		if at.image == arg || !isSameImage(at.image, image) {
			return nil, fmt.Errorf("%s works within one image, and %q is not in %s; write it as %[3]s:/PATH, or use 'imgnfs cp'", command.Name(), imageurl.Redact(arg), imageurl.Redact(image))
		}
		paths = append(paths, at.path)
	}
	return paths, nil
}

func mvCommand() *cobra.Command {
	var flags targetFlags
	var keepExisting bool
	command := &cobra.Command{
		Use:     "mv [flags] IMAGE:/SOURCE... IMAGE:/TARGET",
		Short:   "Move or rename files and directories in an image",
		Example: "  imgnfs mv raspios.img:/p1/config.txt raspios.img:/p1/config.old",
		RunE: func(command *cobra.Command, args []string) error {
			image, sources, err := flags.split(command, args)
			if err == nil {
				sources, err = pathsIn(command, image, sources)
			}
			if err != nil {
				return err
			}
			return flags.editImages(command, []string{image}, func(ctx context.Context, editor *edit.Editor, _ string) error {
				editor.Move(ctx, sources, flags.target, keepExisting)
				return nil
			})
		},
	}
	flags.register(command)
	command.Flags().BoolVarP(&keepExisting, "no-clobber", "n", false, "leave a source alone if its new name is taken")
	command.Flags().BoolP("replace", "f", false, "accepted out of habit: mv never asks")
	return command
}

func lnCommand() *cobra.Command {
	var flags targetFlags
	var how edit.Linking
	command := &cobra.Command{
		Use:   "ln [flags] SOURCE... IMAGE:/TARGET",
		Short: "Make links in an image",
		Long: `Make links in an image. The source of a hard link is IMAGE:/PATH. That of a symbolic link is the
text to store, as the system in the image will read it, or else IMAGE:/PATH in the link's partition.`,
		Example: "  imgnfs ln -sf /usr/share/zoneinfo/UTC raspios.img:/p2/etc/localtime\n  imgnfs ln root.img:/bin/busybox root.img:/bin/sh",
		RunE: func(command *cobra.Command, args []string) error {
			image, sources, err := flags.split(command, args)
			if err == nil && !how.Symbolic {
				sources, err = pathsIn(command, image, sources)
			}
			if err != nil {
				return err
			}
			return flags.editImages(command, []string{image}, func(ctx context.Context, editor *edit.Editor, _ string) (err error) {
				for i, source := range sources {
					if at := parseLocation(source); how.Symbolic && at.image != source && isSameImage(at.image, image) {
						if sources[i], err = editor.LinkText(at.path, flags.target.Path); err != nil {
							return fmt.Errorf("%v: %w", at, err)
						}
					}
				}
				editor.Link(ctx, sources, flags.target, how)
				return nil
			})
		},
	}
	flags.register(command)
	set := command.Flags()
	set.BoolVarP(&how.Symbolic, "symbolic", "s", false, "make symbolic links")
	set.BoolVarP(&how.Replace, "replace", "f", false, "replace a file that has the name, in one step")
	set.BoolVarP(&flags.target.KeepsLink, "no-dereference", "n", false, "take a TARGET that is a link to a directory for the new name")
	return command
}
