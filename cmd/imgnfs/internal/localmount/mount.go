package localmount

import (
	"fmt"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// Mount is a folder that works. [Mount.Serve] must follow.
type Mount struct {
	source   Source
	front    frontEnd
	own      entry
	record   record
	listener net.Listener
	signals  chan os.Signal
	// devices are all that the mount has been seen to use.
	devices []device
}

// Mount puts the source on the folder.
func (r *Reservation) Mount(source Source) (_ *Mount, err error) {
	// The lock would keep the next run from a folder that was lazily unmounted.
	defer r.Close()
	// Opening the image may have taken long.
	if err := checkEmpty(r.Folder); err != nil {
		return nil, err
	}
	if mounts, err := readTable(); err == nil {
		removeDeadRecords(mounts)
	}
	m := &Mount{source: source, signals: make(chan os.Signal, 4), record: record{
		Version: recordVersion, Started: time.Now(), Folder: r.Folder, Image: source.Image, Replay: source.Replay,
	}}
	if m.listener, err = m.record.listen(); err != nil {
		return nil, err
	}
	// From here on no signal may end the process by itself, not even that of a closed output.
	signal.Notify(m.signals, os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(m.signals, syscall.SIGHUP)
	}
	defer func() {
		if err != nil {
			m.unregister()
		}
	}()
	if m.front, err = r.route.start(source, r.Folder); err != nil {
		return nil, err
	}
	if err = m.register(); err != nil {
		m.Abort()
		return nil, err
	}
	return m, nil
}

func (m *Mount) register() error {
	mounts, err := readTable()
	if err != nil {
		return err
	}
	own, _ := mounts.at(m.record.Folder)
	if !own.isOurs() {
		return fmt.Errorf("%s was unmounted as soon as it was mounted; try again", m.record.Folder)
	}
	m.own, m.record.Device, m.devices = own, own.device, []device{own.device}
	return m.record.save()
}

// Abort takes away a mount that nobody has been told of, in the place of [Mount.Serve].
func (m *Mount) Abort() {
	if m.own.isOurs() {
		_ = detach(m.own)
	}
	_ = m.front.stop()
	m.unregister()
}

func (m *Mount) unregister() {
	m.record.remove()
	_ = m.listener.Close()
	signal.Stop(m.signals)
}
