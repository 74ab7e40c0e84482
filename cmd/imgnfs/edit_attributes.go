package main

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/edit"
)

// modeAsFlag is a mode such as -x or -w,u+r. No flag of chmod's has one of those letters.
var modeAsFlag = regexp.MustCompile(`^-[rwxXstugoa0-7][-+=,rwxXstugoa0-7]*$`)

// markModes turns the modes that look like flags into values of one.
func markModes(args []string) []string {
	if len(args) == 0 || args[0] != "chmod" {
		return args
	}
	args = slices.Clone(args)
	for i := 1; i < len(args) && args[i] != "--"; i++ {
		if modeAsFlag.MatchString(args[i]) {
			args[i] = "--mode=" + args[i]
		}
	}
	return args
}

func (f *editFlags) registerScope(command *cobra.Command, scope *edit.Scope) {
	f.register(command)
	command.Flags().BoolVarP(&scope.Recursive, "recursive", "R", false, "change all below a directory too, without following links")
	command.Flags().BoolVarP(&f.quiet, "quiet", "f", false, "say nothing of the files that fail")
}

func chmodCommand() *cobra.Command {
	var flags editFlags
	var scope edit.Scope
	var modes []string
	command := &cobra.Command{
		Use:     "chmod [flags] MODE IMAGE:/PATH...",
		Short:   "Change the permissions of files in an image",
		Example: "  imgnfs chmod 600 raspios.img:/p2/home/pi/.ssh/authorized_keys\n  imgnfs chmod -R go-w,a+X raspios.img:/p2/opt",
		RunE: func(command *cobra.Command, args []string) error {
			if len(modes) > 0 {
				args = slices.Insert(args, 0, strings.Join(modes, ","))
			}
			if err := needs("a mode and at least one IMAGE:/PATH", 2, -1)(command, args); err != nil {
				return err
			}
			change, err := edit.ParseMode(args[0])
			if err != nil {
				return err
			}
			return flags.eachOperand(command, args[1:], func(ctx context.Context, editor *edit.Editor, path string) { editor.Chmod(ctx, path, change, scope) })
		},
	}
	flags.registerScope(command, &scope)
	command.Flags().StringArrayVar(&modes, "mode", nil, "")
	cobra.CheckErr(command.Flags().MarkHidden("mode"))
	return command
}

func chownCommand() *cobra.Command {
	var flags editFlags
	var scope edit.Scope
	command := &cobra.Command{
		Use:   "chown [flags] [USER][:[GROUP]] IMAGE:/PATH...",
		Short: "Change the owner and group of files in an image",
		Long: `Change the owner and group of files in an image. Names are those in the image's own /etc/passwd and
/etc/group, never the host's. USER: means the user and that user's login group.`,
		Example: "  imgnfs chown -R pi:pi raspios.img:/p2/home/pi/.ssh\n  imgnfs chown 1000:100 data.img:/",
		Args:    needs("an owner and at least one IMAGE:/PATH", 2, -1),
		RunE: func(command *cobra.Command, args []string) error {
			scope.KeepsLink = scope.KeepsLink || scope.Recursive
			return flags.eachOperand(command, args[1:], func(ctx context.Context, editor *edit.Editor, path string) { editor.Chown(ctx, path, args[0], scope) })
		},
	}
	flags.registerScope(command, &scope)
	command.Flags().BoolVarP(&scope.KeepsLink, "no-dereference", "h", false, "change a symbolic link itself")
	// Otherwise -h would be added for it.
	command.Flags().Bool("help", false, "help for chown")
	return command
}
