package main

import (
	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// notify tells systemd of a change, as sd_notify(3) does. Without NOTIFY_SOCKET it does nothing.
func (s *service) notify(state, status string) {
	// A line break in a file's name would start another assignment.
	if _, err := daemon.SdNotify(false, state+"\nSTATUS="+printable.Text(status)); err != nil {
		s.config.Logger.Warn("the service manager cannot be told how the server is; check NOTIFY_SOCKET", "error", err)
	}
}

// notifyReady also ends a reload that failed, since the server goes on serving.
func (s *service) notifyReady(reloadErr error) {
	status := "Serving on " + s.server.Addrs()[0].String()
	if reloadErr != nil {
		status += "; the last reload failed: " + reloadErr.Error()
	}
	s.notify(daemon.SdNotifyReady, status)
}

func (s *service) notifyReloading() {
	s.notify(daemon.SdNotifyMonotonicUsec()+daemon.SdNotifyReloading, "Reloading the exports")
}

func (s *service) notifyStopping() { s.notify(daemon.SdNotifyStopping, "Closing the images") }
