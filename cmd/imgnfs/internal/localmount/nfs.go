package localmount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	loopback = "127.0.0.1"
	// pollPeriod is how often the system is asked what it does not announce.
	pollPeriod = 200 * time.Millisecond
	// stopTimeout bounds the wait for calls in progress. The image waits for those that change it.
	stopTimeout = 10 * time.Second
)

// sudoID reads an id of the user who ran sudo, without which Linux and FreeBSD do not mount NFS.
func sudoID(variable string) (uint32, bool) {
	id, err := strconv.ParseUint(os.Getenv(variable), 10, 32)
	return uint32(id), err == nil && os.Geteuid() == 0
}

// IsUnderSudo reports whether root acts for another user.
func IsUnderSudo() bool {
	uid, ok := sudoID("SUDO_UID")
	return ok && uid != 0
}

func privateServer(source Source) server.Config {
	user, ok := sudoID("SUDO_UID")
	if !ok {
		user = uint32(os.Geteuid())
	}
	return server.Config{Exports: source.Exports, Address: loopback + ":0", PrivateTo: new(volume.UID(user)), Logger: source.Logger, NoReceipts: true}
}

func shutDown(s *server.Server) error {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func startNFS(source Source, folder string) (frontEnd, error) {
	s, err := server.Start(privateServer(source))
	if err != nil {
		return frontEnd{}, fmt.Errorf("starting the private NFS server: %w; check that the loopback interface is up", err)
	}
	isInUse, err := mountNFS(source, nfsMount{port: s.Addrs()[0].Port(), path: source.Path, folder: folder, writable: source.Writable})
	if err != nil {
		_ = shutDown(s)
		return frontEnd{}, err
	}
	released, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(released)
		for isInUse() {
			select {
			case <-stopped:
				return
			case <-time.After(pollPeriod):
			}
		}
	}()
	return frontEnd{released: released, stop: func() error {
		close(stopped)
		return shutDown(s)
	}}, nil
}
