package main

import (
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
)

func TestAPutRefusesAnOverlayWithAPendingLog(t *testing.T) {
	image, folder := imageIn(t, t.TempDir()), t.TempDir()
	w, layer := newWorkshop(t), filepath.Join(folder, "a.cow")
	w.succeeds("fog put " + image + " disk.fog --need 1 --store a")
	interrupt(t, folder, "disk.fog", adapter.Options{Overlay: layer})
	w.fails("fog put --overlay "+layer+" disk.fog disk.fog", "an interrupted run left changes", "start and stop imgnfs serve")
	w.succeeds("serve --overlay " + layer + " disk.fog")
	w.succeeds("fog put --overlay " + layer + " disk.fog disk.fog")
	w.succeeds("cat disk.fog:/saved", "acknowledged")
}
