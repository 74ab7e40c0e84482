package metrics

import (
	"path"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/imgnfs/imgnfs/adapter"
)

var (
	exportState = prometheus.NewDesc("imgnfs_export_state", "1 for the state that an image or reader is in, and 0 for the others.", []string{"export", "state"}, nil)
	degraded    = prometheus.NewDesc("imgnfs_export_degraded", "1 while a volume that is exported for writing can only be read.", perExport, nil)
	changed     = prometheus.NewDesc("imgnfs_export_changed", "1 while an image is not written, because another program changed it.", perExport, nil)
	changes     = prometheus.NewDesc("imgnfs_export_changes_total", "Times that another program changed, replaced or deleted the image.", perExport, nil)
	outage      = prometheus.NewDesc("imgnfs_export_outage", "1 while a remote image cannot be reached, and clients wait for what is not cached.", perExport, nil)

	driveStates = []adapter.DriveState{adapter.Opening, adapter.Serving, adapter.Empty, adapter.Unplugged, adapter.Unusable, adapter.Ejected}
)

// WatchDrives publishes the state of whichever drives the function lists at a scrape.
func (m *Metrics) WatchDrives(list func() []*adapter.Drive) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drives = append(m.drives, list)
}

type drives struct{ *Metrics }

func (drives) Describe(chan<- *prometheus.Desc) {}

func (d drives) Collect(out chan<- prometheus.Metric) {
	d.mu.RLock()
	var all []*adapter.Drive
	for _, list := range d.drives {
		all = append(all, list()...)
	}
	d.mu.RUnlock()
	for _, drive := range all {
		status := drive.Status()
		for _, state := range driveStates {
			samples(out).flag(exportState, state == status.State, "/"+drive.Name(), string(state))
		}
		samples(out).flag(changed, status.ChangeErr != nil, "/"+drive.Name())
		samples(out).flag(outage, status.Outage() != nil, "/"+drive.Name())
		samples(out).counter(changes, status.Changes, "/"+drive.Name())
		// A card's own switch is somebody's wish, not a fault.
		wanted := status.Writable && !status.WriteProtected
		for _, x := range status.Exports {
			if !x.IsFolder() {
				samples(out).flag(degraded, wanted && !x.Writable() && !hasReadOnlyFormat(status.Image, x), x.Path())
			}
		}
	}
}

// hasReadOnlyFormat is for a volume that is not degraded, as it could never have been written.
func hasReadOnlyFormat(image *adapter.Image, x *adapter.Export) bool {
	return image != nil && slices.ContainsFunc(image.Partitions, func(p adapter.Partition) bool {
		return p.Format().ReadOnly && (!image.HasFolder() || p.Folder() == path.Base(x.Path()))
	})
}
