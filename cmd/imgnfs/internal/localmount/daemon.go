package localmount

import (
	"fmt"
	"os"
)

// daemonVariable marks the child of [Background].
const daemonVariable = "IMGNFS_MOUNT_DAEMON"

// IsDaemon reports whether this process was started by [Background].
func IsDaemon() bool { return os.Getenv(daemonVariable) != "" }

// LogPath is where a daemon's messages go.
func (m *Mount) LogPath() string { return m.record.stem + logEnding }

// Detach makes a daemon let go of its caller's output and folder, and lets [Background] return.
func (m *Mount) Detach() error {
	log, err := os.OpenFile(m.LogPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err == nil {
		defer log.Close()
		err = leaveCaller(log)
	}
	if err != nil {
		return fmt.Errorf("going into the background: %w; leave out --daemon", err)
	}
	return nil
}
