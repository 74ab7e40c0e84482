package localmount

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// Unmount ends the mount on a folder, and returns once its image is clean and free. With force, programs
// that still use it are cut off. It also clears the mount of a killed run, and then returns a notice.
func Unmount(ctx context.Context, name string, force bool) (notice string, err error) {
	mounts, err := readTable()
	if err != nil {
		return "", err
	}
	folder, err := resolve(name, mounts)
	if err != nil {
		return "", fmt.Errorf("%s is not mounted: %w; give the folder that 'imgnfs mount' was given", name, withoutPath(err))
	}
	mounted, isMounted := mounts.at(folder)
	switch {
	case isMounted && !mounted.isOurs():
		return "", fmt.Errorf("%s was not mounted by 'imgnfs mount'; use umount %s", name, printable.Word(name))
	case isMounted && mounted.owner != os.Geteuid() && os.Geteuid() != 0:
		return "", fmt.Errorf("%s was mounted by another user; run sudo imgnfs unmount %s", name, printable.Word(name))
	}
	run, isKnown := findRun(folder, mounted)
	switch {
	case isKnown && run.isAlive():
		return "", run.askToUnmount(ctx, name, force)
	case isKnown, isMounted && isDead(mounted):
		return clearKilledRun(name, mounted, run)
	case !isMounted:
		return "", fmt.Errorf("%s is not mounted; give the folder that 'imgnfs mount' was given", name)
	}
	return "", fmt.Errorf("the process that serves %s cannot be reached from here; send it SIGTERM, or use umount %s", name, printable.Word(name))
}

func (r *record) askToUnmount(ctx context.Context, name string, force bool) error {
	var answer reply
	conn, err := r.dial()
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		if err = json.NewEncoder(conn).Encode(request{Force: force}); err == nil {
			err = json.NewDecoder(conn).Decode(&answer)
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		if _, missing := os.Stat(r.stem + recordEnding); errors.Is(missing, fs.ErrNotExist) {
			return fmt.Errorf("%s is not mounted: its run has just ended by itself, and reported how", name)
		}
		return fmt.Errorf("the process that serves %s did not answer (%w); run 'imgnfs unmount' again, which clears up after one that was killed", name, err)
	case answer.Busy:
		return fmt.Errorf("%s; close that and try again, or cut it off with --force", answer.Error)
	case answer.Error != "":
		return errors.New(answer.Error)
	}
	return nil
}

// clearKilledRun takes either a zero entry or a zero record.
func clearKilledRun(name string, left entry, run record) (notice string, err error) {
	// Whoever still holds it gets only errors, so there is nothing to wait for.
	if left.isOurs() {
		if err := detach(left); errors.Is(err, syscall.EPERM) {
			return "", fmt.Errorf("%s has a mount that a killed run left; clear it with sudo imgnfs unmount %s", name, printable.Word(name))
		} else if err != nil {
			return "", fmt.Errorf("%s has a mount that a killed run left: %w; try sudo umount -f %s", name, err, printable.Word(name))
		}
	}
	notice = "cleared the mount that a killed run left on " + name
	if run.stem == "" {
		return notice + "; if that was writable, mount its image with --rw again, which replays the log", nil
	}
	if run.remove(); run.Replay != "" {
		notice += fmt.Sprintf("; %s is whole only with its log, which the next writable use replays, such as: %s", run.Image, run.Replay)
	}
	return notice, nil
}

func withoutPath(err error) error {
	if wrapped, ok := errors.AsType[*fs.PathError](err); ok {
		return wrapped.Err
	}
	return err
}
