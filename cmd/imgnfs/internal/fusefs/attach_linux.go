//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/hostpath"
)

const devicePath = "/dev/fuse"

// Available fails as [Mount] would for want of /dev/fuse or, for an ordinary user, of fusermount3.
func Available() error {
	device, err := openDevice()
	if err != nil {
		return err
	}
	if err := unix.Close(device); err != nil || os.Geteuid() == 0 {
		return err
	}
	_, err = findHelper()
	return err
}

func openDevice() (int, error) {
	device, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("%w: %w", ErrNoDevice, err)
	}
	return device, nil
}

// attach mounts a new connection on the folder, and returns its end of /dev/fuse. Setuid bits and device
// nodes in the image count for nothing on the host.
func attach(folder string, options Options) (int, error) {
	device, err := openDevice()
	if err != nil {
		return -1, err
	}
	shared, flags := fmt.Sprintf("max_read=%d", maxTransfer), uintptr(unix.MS_NOSUID|unix.MS_NODEV)
	if options.AllowOthers {
		shared += ",allow_other,default_permissions"
	}
	if options.ReadOnly {
		flags |= unix.MS_RDONLY
	}
	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d,%s", device, unix.S_IFDIR, os.Geteuid(), os.Getegid(), shared)
	if err = unix.Mount(options.Source, folder, Type, flags, data); err == nil {
		return device, nil
	}
	_ = unix.Close(device)
	if !needsHelper(err) {
		return -1, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	if options.ReadOnly {
		shared += ",ro"
	}
	source := strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(options.Source)
	return attachByHelper(folder, fmt.Sprintf("nosuid,nodev,%s,subtype=%s,fsname=%s", shared, strings.TrimPrefix(Type, "fuse."), source))
}

// needsHelper reports whether fusermount3, which is setuid root, may succeed where this process failed.
func needsHelper(err error) bool {
	return os.Geteuid() != 0 && (errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES))
}

// attachByHelper has fusermount3 make the mount, and send the device back over a socket.
func attachByHelper(folder, options string) (int, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socketpair", err)
	}
	defer func() { _ = unix.Close(ends[0]) }()
	theirs := os.NewFile(uintptr(ends[1]), "fusermount3's socket")
	err = runHelper(theirs, "-o", options, "--", folder)
	if err = cmp.Or(err, theirs.Close()); err != nil {
		return -1, err
	}
	device, err := receiveDescriptor(ends[0])
	if err != nil {
		return -1, errors.Join(fmt.Errorf("fusermount3 did not hand over %s: %w", devicePath, err), Detach(folder))
	}
	return device, nil
}

func receiveDescriptor(socket int) (int, error) {
	const descriptorSize = 4
	control := make([]byte, unix.CmsgSpace(descriptorSize))
	_, length, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return -1, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:length])
	if err != nil || len(messages) == 0 {
		return -1, cmp.Or(err, error(unix.ENOMSG))
	}
	descriptors, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(descriptors) == 0 {
		return -1, cmp.Or(err, error(unix.ENOMSG))
	}
	return descriptors[0], nil
}

func findHelper() (string, error) {
	for _, name := range []string{"fusermount3", "fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", ErrNoHelper
}

// runHelper runs fusermount3. The socket may be nil.
func runHelper(socket *os.File, args ...string) error {
	helper, err := findHelper()
	if err != nil {
		return err
	}
	command := exec.Command(helper, args...)
	command.Dir, command.Env = "/", []string{"LC_ALL=C"}
	if socket != nil {
		command.Env, command.ExtraFiles = append(command.Env, "_FUSE_COMMFD=3"), []*os.File{socket}
	}
	output, err := command.CombinedOutput()
	switch said := strings.TrimSpace(string(output)); {
	case err == nil:
		return nil
	case strings.HasSuffix(strings.ToLower(said), "resource busy"):
		return ErrBusy
	default:
		return fmt.Errorf("%w: %s", ErrRefused, cmp.Or(said, err.Error()))
	}
}

// Unmount ends the FUSE mount on a folder, whichever process serves it, or fails with [ErrBusy]. It also clears
// a mount whose server was killed. It does not wait for the server.
func Unmount(folder string) error { return unmount(folder, 0, "-u") }

// Detach takes a mount out of the host's tree even if it is in use. It ends when its last user has left.
func Detach(folder string) error { return unmount(folder, unix.MNT_DETACH, "-uz") }

func unmount(folder string, flags int, helperFlags string) error {
	folder = hostpath.Real(folder)
	switch err := unix.Unmount(folder, flags|unix.UMOUNT_NOFOLLOW); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EBUSY):
		return ErrBusy
	case needsHelper(err):
		return runHelper(nil, helperFlags, "--", folder)
	default:
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
}
