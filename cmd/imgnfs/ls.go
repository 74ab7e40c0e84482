package main

import (
	"bufio"
	"cmp"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/volume"
)

func lsCommand() *cobra.Command {
	var flags imageFlags
	var l lister
	var asJSON bool
	command := &cobra.Command{
		Use:     "ls [flags] IMAGE[:/PATH]...",
		Short:   "List a directory in an image",
		Example: "  imgnfs ls raspios.img\n  imgnfs ls -l raspios.img:/p2/etc\n  imgnfs ls -R --json raspios.img:/p1",
		Args:    needs("at least one IMAGE:/PATH", 1, -1),
		RunE: func(command *cobra.Command, args []string) error {
			l.out, l.stderr, l.hasSeveral = bufio.NewWriter(command.OutOrStdout()), command.ErrOrStderr(), len(args) > 1
			if asJSON {
				l.array = &jsonArray{out: l.out}
			}
			err := flags.inside(command, args, func(tree *adapter.Filesystem, at location) error { return l.list(command.Context(), tree, at) })
			// A failure that left nothing to list is not an empty directory.
			if asJSON && (err == nil || l.array.count > 0) {
				l.array.end()
			}
			if err == nil && l.failed {
				err = errReported
			}
			return cmp.Or(err, l.out.Flush())
		},
		ValidArgsFunction: flags.completePath,
	}
	flags.register(command)
	command.Flags().BoolVarP(&l.long, "long", "l", false, "show mode, links, owner, size and time")
	command.Flags().BoolVarP(&l.recursive, "recursive", "R", false, "list the directories below too, without following links")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON: one array, with an object for each file")
	return command
}

func longLine(info adapter.FileInfo) string {
	node, name := info.Node(), printable.Text(info.Name())
	if node.Export() == nil {
		return fmt.Sprintf("?????????? %43s %s", "", name)
	}
	a := node.Attr
	size := strconv.FormatInt(a.Size, 10)
	switch a.Type {
	case volume.BlockDevice, volume.CharDevice:
		size = fmt.Sprintf("%d,%d", a.Device.Major, a.Device.Minor)
	case volume.Symlink:
		target, err := node.ReadLink()
		if err != nil {
			target = "? (" + err.Error() + ")"
		}
		name += " -> " + printable.Text(target)
	}
	return fmt.Sprintf("%s %3d %5d %5d %10s %s %s", modeString(a), a.Links, a.UID, a.GID, size, a.Modified.Local().Format("2006-01-02 15:04"), name)
}

var typeLetters = [...]byte{
	volume.Regular: '-', volume.Directory: 'd', volume.Symlink: 'l',
	volume.BlockDevice: 'b', volume.CharDevice: 'c', volume.FIFO: 'p', volume.Socket: 's',
}

// modeString spells a mode as ls(1) does, which [fs.FileMode] does not.
func modeString(a volume.Attr) string {
	text := []byte(a.FileMode().Perm().String())
	text[0] = typeLetters[a.Type]
	for _, special := range []struct {
		bit     volume.Mode
		at      int
		letters string
	}{{volume.SetUID, 3, "sS"}, {volume.SetGID, 6, "sS"}, {volume.Sticky, 9, "tT"}} {
		if a.Mode&special.bit != 0 && text[special.at] == 'x' {
			text[special.at] = special.letters[0]
		} else if a.Mode&special.bit != 0 {
			text[special.at] = special.letters[1]
		}
	}
	return string(text)
}
