package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/volume"
)

func lsCommand() *cobra.Command {
	var flags imageFlags
	var long bool
	command := &cobra.Command{
		Use:     "ls [flags] IMAGE[:/PATH]...",
		Short:   "List a directory in an image",
		Example: "  imgnfs ls raspios.img\n  imgnfs ls -l raspios.img:/p2/etc",
		Args:    needs("at least one IMAGE:/PATH", 1, -1),
		RunE: func(command *cobra.Command, args []string) error {
			return flags.inside(command, args, func(tree *adapter.Filesystem, at location) error {
				if len(args) > 1 {
					fmt.Fprintf(command.OutOrStdout(), "%s:\n", printable.Text(at.String()))
				}
				return list(command.OutOrStdout(), tree, at.path, long)
			})
		},
	}
	flags.register(command)
	command.Flags().BoolVarP(&long, "long", "l", false, "show mode, links, owner, size and time")
	return command
}

func list(out io.Writer, tree *adapter.Filesystem, path string, long bool) error {
	info, err := tree.Lstat(path)
	if err != nil {
		return err
	}
	infos := []fs.FileInfo{info}
	if target, statErr := tree.Stat(path); statErr == nil && target.IsDir() && (info.IsDir() || !long) {
		infos, err = tree.ReadDir(path)
	}
	buffered := bufio.NewWriter(out)
	for _, info := range infos {
		if err == nil && info.Mode() == fs.ModeIrregular {
			_, err = tree.Lstat(strings.TrimSuffix(path, "/") + "/" + info.Name())
		}
		if long {
			fmt.Fprintln(buffered, longLine(info.(adapter.FileInfo)))
		} else {
			fmt.Fprintln(buffered, printable.Text(info.Name()))
		}
	}
	return cmp.Or(buffered.Flush(), err)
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
