package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/localmount"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/volume"
)

// mountPoint is a reserved folder.
type mountPoint struct {
	*localmount.Reservation
	routeFlags
	route localmount.Route
	// name is as the user gave it.
	name string
}

// mountedImage is what goes on it.
type mountedImage struct {
	location
	name    string
	options adapter.Options
	// hasLog is set if a killed run leaves something to replay.
	hasLog bool
	// discard runs once the image is closed, and may be nil.
	discard func() error
}

// anchor makes the host's paths absolute, since a daemon leaves its caller's folder.
func (m *mountedImage) anchor(point mountPoint) (err error) {
	paths := []*string{&m.options.Overlay, &m.options.StateDir, &m.options.Container.Remote.CacheDir, (*string)(&m.options.Container.Cache)}
	if isHostFile(m.image) {
		paths = append(paths, &m.image)
	}
	for _, path := range paths {
		if *path == "" {
			continue
		}
		if point.Covers(*path) {
			return fmt.Errorf("the mount on %s would hide %s, which it needs; keep that elsewhere", point.name, *path)
		}
		if *path, err = hostpath.Abs(*path); err != nil {
			return err
		}
	}
	return nil
}

func isHostFile(path string) bool { return !imageurl.Is(path) && isImage(path) }

// replayCommand opens the image for writing as this run does, and closes it.
func (m *mountedImage) replayCommand(folder string) string {
	if !m.hasLog {
		return ""
	}
	words, o := []string{"imgnfs mount --rw --daemon"}, m.options
	for _, flag := range [][2]string{
		{"overlay", o.Overlay}, {"state", o.StateDir}, {"member", o.Container.Member}, {"as", string(o.As)}, {"offset", strings.TrimPrefix(fmt.Sprint(o.Offset), "0")},
		{"snapshot", strings.TrimPrefix(fmt.Sprint(o.Snapshot), "0")},
	} {
		if flag[1] != "" {
			words = append(words, "--"+flag[0], printable.Word(flag[1]))
		}
	}
	return strings.Join(append(words, printable.Word(imageurl.Redact(m.image)), printable.Word(folder), "&& imgnfs unmount", printable.Word(folder)), " ")
}

// serve opens the image, mounts it, and returns once it is unmounted and closed.
func (p mountPoint) serve(command *cobra.Command, image mountedImage) (err error) {
	ctx, stderr, exports := command.Context(), command.ErrOrStderr(), new(adapter.Exports)
	// A hang-up while the image is opened, or closed after a failure, must not end the process.
	opening, stop := untilHangUp(ctx)
	defer stop()
	if err := image.anchor(p); err != nil {
		return err
	}
	// Later signals must not fail the reads of a mount that is still busy.
	interrupt := make(chan struct{})
	stopInterrupting := context.AfterFunc(opening, func() { close(interrupt) })
	image.options.Container.Remote.Interrupt = interrupt
	drive, err := attacher(exports.Attach, stderr)(opening, localmount.ExportName, image.image, image.options)
	if err != nil {
		return err
	}
	// From here on it is only shown and recorded, also in the host's table of mounts.
	if imageurl.Is(image.image) {
		image.image = imageurl.Redact(image.image)
		image.name = strings.TrimSuffix(image.String(), ":/")
	}
	isMounted := false
	release := sync.OnceValue(func() error {
		last := drive.Status()
		err := explainClose(image.image, drive.Close(context.WithoutCancel(ctx)))
		if err == nil && isMounted && image.options.Writable {
			err = explainLoss(image.image, last)
		}
		if image.discard != nil {
			err = cmp.Or(err, image.discard())
		}
		return err
	})
	defer func() { err = cmp.Or(release(), err) }()
	source, err := p.sourceOf(opening, command, exports, drive, image)
	if err != nil {
		return err
	}
	if !stopInterrupting() {
		return opening.Err()
	}
	mount, err := p.Mount(source)
	if err != nil {
		return err
	}
	isMounted = true
	if err := p.announce(command, mount, image.name, source.Writable); err != nil {
		mount.Abort()
		return err
	}
	return mount.Serve(ctx, func(warning error) { complain(stderr, warning) }, release)
}

// explainLoss fails for a writable image that was taken from under its mount, which leaves nothing to close.
func explainLoss(path string, last adapter.DriveStatus) error {
	switch path = imageurl.Redact(path); {
	case last.ChangeErr != nil || last.Changes > 0:
		return fmt.Errorf("%s: another program changed it while it was mounted, so what was written may be missing; check it with fsck, and look for the files", path)
	case last.Image == nil:
		return fmt.Errorf("%s: the card left while it was mounted, so the last changes may be missing; put it back and mount it with --rw, which makes it whole", path)
	}
	return nil
}

// sourceOf checks that there is a directory to mount, and tells what the user should know of it.
func (p mountPoint) sourceOf(ctx context.Context, command *cobra.Command, exports *adapter.Exports, drive *adapter.Drive, m mountedImage) (localmount.Source, error) {
	source := localmount.Source{
		Exports: exports, Path: strings.TrimRight("/"+localmount.ExportName+m.path, "/"), AllowOthers: p.allowOther,
		Image: imageurl.Redact(m.image), Replay: m.replayCommand(p.Folder), Logger: m.options.Logger,
	}
	status, err := waitForCard(ctx, drive)
	if err != nil {
		return source, err
	}
	top, err := exports.Mount(new(adapter.Caller), source.Path)
	if errors.Is(err, volume.ErrNotDir) {
		return source, fmt.Errorf("%v: not a directory; mount the one that holds it, or use 'imgnfs cat'", m.location)
	} else if err != nil {
		return source, explainPath(status.Image, m.location, &fs.PathError{Op: "mount", Path: m.path, Err: err})
	}
	source.Writable = top.Export().Writable() || top.Export().IsFolder() && slices.ContainsFunc(status.Image.Partitions, adapter.Partition.Writable)
	if !m.options.Writable {
		warnOfStaleContents(command.ErrOrStderr(), status.Image, m.location)
		return source, nil
	}
	if status.WriteProtected {
		complain(command.ErrOrStderr(), fmt.Errorf("warning: %s: %s", m.image, report.Detail(status)))
	}
	for _, partition := range status.Image.Partitions {
		if within := partitionAt(status.Image, m.location); partition.Volume != nil && !partition.Writable() && (within == nil || within.Number == partition.Number) {
			if why := report.WhyReadOnly(m.image, status.Image, partition); len(why) > 0 {
				complain(command.ErrOrStderr(), fmt.Errorf("warning: %s is read-only: %s", partitionName(m.image, status.Image, partition), strings.Join(why, "; ")))
			}
		}
	}
	return source, nil
}

// waitForCard refuses an empty reader, which a server would follow until it gets a card.
func waitForCard(ctx context.Context, drive *adapter.Drive) (adapter.DriveStatus, error) {
	for ; ctx.Err() == nil; time.Sleep(redrawPeriod) {
		switch status := drive.Status(); {
		case status.Image != nil:
			return status, nil
		case status.Err != nil:
			return status, explainImage(drive.Path(), status.Err)
		case status.State != adapter.Opening:
			return status, fmt.Errorf("%s: %s; put a card in, and try again", drive.Path(), report.Detail(status))
		}
	}
	return adapter.DriveStatus{}, ctx.Err()
}

// announce prints the one line that says that the folder works.
func (p mountPoint) announce(command *cobra.Command, mount *localmount.Mount, image string, writable bool) error {
	if p.route == localmount.FUSE && !p.allowOther && localmount.IsUnderSudo() {
		complain(command.ErrOrStderr(), errors.New("warning: under sudo, only root can use a FUSE mount; to use it yourself, add --via nfs or --allow-other"))
	}
	line := fmt.Sprintf("Mounted %s on %s (%s, via %s), ready; ", image, p.name, report.Access(writable), p.route)
	if !p.daemon {
		fmt.Fprintln(command.OutOrStdout(), printable.Text(line+"Ctrl-C unmounts it"))
		return nil
	}
	line += fmt.Sprintf("messages go to %s; end it with: imgnfs unmount %s", mount.LogPath(), printable.Word(p.name))
	fmt.Fprintln(command.OutOrStdout(), printable.Text(line))
	return mount.Detach()
}
