package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// completionTimeout is how long a key press may wait for a slow image.
const completionTimeout = 3 * time.Second

// completePath completes IMAGE:/PATH, and leaves any other word to the shell.
func (f *imageFlags) completePath(command *cobra.Command, _ []string, word string) ([]cobra.Completion, cobra.ShellCompDirective) {
	at := parseLocation(word)
	if at.image == word {
		return nil, cobra.ShellCompDirectiveDefault
	}
	typed, isRooted := strings.CutPrefix(word, at.image+":")
	if typed == "" {
		typed = "/"
	}
	if !isRooted || typed[0] != '/' || !isHostFile(at.image) || namesRemoteDisk(at.image) {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(command.Context(), completionTimeout)
	defer cancel()
	found := make(chan []cobra.Completion, 1)
	go func() { found <- f.pathsStartingWith(ctx, at.image, typed) }()
	select {
	case paths := <-found:
		if len(paths) == 1 && strings.HasSuffix(paths[0], "/") {
			return paths, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
		}
		return paths, cobra.ShellCompDirectiveNoFileComp
	case <-ctx.Done():
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
}

// namesRemoteDisk reports whether a file is JSON, which can only say where a disk's blocks are to be fetched.
func namesRemoteDisk(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 512))
	return bytes.HasPrefix(bytes.TrimSpace(head), []byte("{"))
}

func (f *imageFlags) pathsStartingWith(ctx context.Context, image, typed string) (paths []cobra.Completion) {
	opened, err := f.openForCompletion(ctx, image)
	if err != nil {
		return nil
	}
	defer opened.Close()
	tree, err := opened.Filesystem()
	if err != nil {
		return nil
	}
	dir := typed[:strings.LastIndex(typed, "/")+1]
	infos, _ := tree.ReadDir(dir)
	for _, info := range infos {
		// A name that cannot be shown as it is cannot be offered.
		path := dir + info.Name()
		if !strings.HasPrefix(path, typed) || printable.Text(path) != path {
			continue
		}
		if info.Mode()&os.ModeSymlink != 0 {
			info, _ = tree.Stat(path)
		}
		if info != nil && info.IsDir() {
			path += "/"
		}
		paths = append(paths, image+":"+path)
	}
	return paths
}

// openForCompletion only reads, and fails for an image that would have to be unpacked.
func (f *imageFlags) openForCompletion(ctx context.Context, image string) (*adapter.Image, error) {
	options, err := f.options(io.Discard)
	if err == nil {
		// Cobra parses the flags twice for a completion, so a repeatable one has each value twice.
		for _, values := range []*[]string{&f.overlays, &f.offsets, &f.choices, &f.members} {
			*values = slices.Compact(slices.Sorted(slices.Values(*values)))
		}
		options, err = f.forPath(options, image, image)
	}
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(options.Overlay); err != nil {
		// The command would make it, and start from the image as it is.
		options.Overlay = ""
	}
	if !isUnpacked(options.Container, image) {
		// No folder can be made inside a file.
		options.Container.Cache = container.Cache(filepath.Join(image, "none"))
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	options.Container.Progress = func(int64, int64) { cancel() }
	return adapter.OpenContext(ctx, image, options)
}

func isUnpacked(options container.Options, image string) bool {
	if options.Cache == "" {
		options.Cache, _ = container.DefaultCache()
	}
	entries, _ := options.Cache.List()
	info, err := os.Stat(image)
	return err == nil && slices.ContainsFunc(entries, func(e container.Entry) bool {
		return isSameImage(e.Source, image) && e.Member == options.Member && !e.Unpacked.Before(info.ModTime().Truncate(time.Second))
	})
}
