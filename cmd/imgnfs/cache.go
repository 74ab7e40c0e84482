package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
)

func cacheCommand() *cobra.Command {
	var dir, remoteDir string
	withEntries := func(work func(io.Writer, container.Cache, []container.Entry, fetchedCache, []string) error) func(*cobra.Command, []string) error {
		return func(command *cobra.Command, args []string) (err error) {
			cache := container.Cache(dir)
			if cache == "" {
				if cache, err = container.DefaultCache(); err != nil {
					return fmt.Errorf("%w; name a folder with --unpack-dir", errors.Unwrap(err))
				}
			}
			entries, err := cache.List()
			if err != nil {
				return err
			}
			var fetched fetchedCache
			// With no cache folder of the user's, nothing was fetched into it.
			if fetched.entries, fetched.dir, err = remote.ListCache(remoteDir); err != nil && fetched.dir != "" {
				return err
			}
			return work(command.OutOrStdout(), cache, entries, fetched, args)
		}
	}
	command := &cobra.Command{
		Use:     "cache",
		Short:   "List the unpacked copies and what was fetched of remote images, or remove them",
		Example: "  imgnfs cache\n  imgnfs cache clear",
		Args:    needs("no arguments, or the command clear", 0, 0),
		RunE:    withEntries(listCache),
	}
	command.AddCommand(&cobra.Command{
		Use:     "clear [IMAGE]...",
		Short:   "Remove what was fetched, and unpacked copies that are not in use: of all images, or of some",
		Example: "  imgnfs cache clear\n  imgnfs cache clear raspios.img.xz",
		RunE:    withEntries(clearCache),
	})
	registerUnpackDir(command, &dir)
	registerRemoteCacheDir(command, &remoteDir)
	return command
}

func describeEntry(entry container.Entry) string {
	name := cmp.Or(entry.Source, "(an unfinished or outdated copy)")
	if entry.Member != "" {
		name += " (" + entry.Member + ")"
	}
	return printable.Text(name)
}

func listCache(out io.Writer, cache container.Cache, entries []container.Entry, fetched fetchedCache, _ []string) error {
	var total int64
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(entries) > 0 {
		fmt.Fprintln(table, "STORED\tSIZE\tUNPACKED\tIMAGE")
	}
	for _, entry := range entries {
		facts := "-\t-\t-"
		if entry.Source != "" {
			facts = fmt.Sprintf("%s\t%s\t%s", printable.Size(entry.Stored), printable.Size(entry.Size), entry.Unpacked.Local().Format("2006-01-02 15:04"))
		}
		fmt.Fprintf(table, "%s\t%s\n", facts, describeEntry(entry))
		total += entry.Stored
	}
	fmt.Fprintf(table, "%s in %s\n", printable.Size(total), printable.Text(string(cache)))
	return cmp.Or(table.Flush(), fetched.list(out))
}

func clearCache(out io.Writer, cache container.Cache, entries []container.Entry, fetched fetchedCache, images []string) error {
	var sources []string
	for _, image := range images {
		// The image itself may be gone.
		source, _ := filepath.EvalSymlinks(image)
		source, _ = hostpath.Abs(cmp.Or(source, image))
		if imageurl.Is(image) {
			source = remote.SourceOf(image)
		}
		if !slices.ContainsFunc(entries, func(e container.Entry) bool { return e.Source == source }) && !fetched.has(source) {
			return fmt.Errorf("%s: it has no unpacked copy, and nothing of it was fetched; 'imgnfs cache' lists them", imageurl.Redact(image))
		}
		sources = append(sources, source)
	}
	freed, err := fetched.clear(sources)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if len(sources) > 0 && !slices.Contains(sources, entry.Source) {
			continue
		}
		switch err := cache.Remove(entry); {
		case errors.Is(err, disk.ErrBusy):
			fmt.Fprintf(out, "Kept %s: it is in use\n", describeEntry(entry))
		case err != nil:
			return err
		default:
			freed += entry.Stored
		}
	}
	_, err = fmt.Fprintf(out, "Freed %s\n", printable.Size(freed))
	return err
}
