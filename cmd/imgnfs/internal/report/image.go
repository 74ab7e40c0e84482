// Package report describes images and running servers, to people and as JSON. The JSON fields are a
// promise.
package report

import (
	"errors"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/volume"
)

// Image is the output of info --json.
type Image struct {
	Image      string             `json:"image"`
	Size       int64              `json:"size_bytes"`
	Device     bool               `json:"device"`
	Containers []container.Format `json:"containers,omitempty"`
	Fog        *Fog               `json:"fog,omitempty"`
	Overlay    *Overlay           `json:"overlay,omitempty"`
	Offset     int64              `json:"offset_bytes,omitempty"`
	Scheme     string             `json:"scheme"`
	SectorSize int                `json:"sector_size,omitempty"`
	Warnings   []string           `json:"warnings"`
	Partitions []Partition        `json:"partitions"`
	Findings   []Finding          `json:"also_seen,omitempty"`
}

// Finding is something that was seen beside what is served.
type Finding struct {
	// Partition is left out for the whole disk.
	Partition int `json:"partition,omitempty"`
	// LogicalVolume is the folder of the one that holds it, in the place of Partition.
	LogicalVolume string `json:"logical_volume,omitempty"`
	What          string `json:"what"`
	// As and Offset are the values of the flags that open it.
	As     adapter.Choice `json:"as,omitempty"`
	Offset int64          `json:"offset_bytes,omitempty"`
	// Contested means that it keeps what is served read-only.
	Contested bool `json:"contested"`
}

// Overlay is the copy-on-write layer over an image.
type Overlay struct {
	Path    string `json:"path"`
	Changed int64  `json:"changed_bytes"`
	// BaseCheck is "whole" or "sampled".
	BaseCheck string `json:"base_check"`
}

// Partition is one part of an image, or all of an unpartitioned one.
type Partition struct {
	Number     int         `json:"number"`
	Path       string      `json:"path"`
	Start      int64       `json:"start_bytes"`
	Size       int64       `json:"size_bytes"`
	Type       string      `json:"type,omitempty"`
	Name       string      `json:"name,omitempty"`
	Served     bool        `json:"served"`
	Writable   bool        `json:"writable"`
	Error      string      `json:"error,omitempty"`
	Filesystem string      `json:"filesystem,omitempty"`
	Label      string      `json:"label,omitempty"`
	UUID       string      `json:"uuid,omitempty"`
	Usage      *Usage      `json:"usage,omitempty"`
	Conditions []Condition `json:"conditions"`
	// Logical is set for a logical volume, whose Number is zero.
	Logical *LogicalVolume `json:"logical_volume,omitempty"`
}

// LogicalVolume is what LVM calls a volume.
type LogicalVolume struct {
	Group     string `json:"group"`
	Name      string `json:"name"`
	GroupUUID string `json:"group_uuid"`
	UUID      string `json:"uuid"`
	// Contiguous means that all its bytes follow its start on the disk.
	Contiguous bool `json:"contiguous"`
}

// Usage is a volume's space.
type Usage struct {
	Total     int64 `json:"total_bytes"`
	Free      int64 `json:"free_bytes"`
	Available int64 `json:"available_bytes"`
}

// Condition is one reason not to write a volume.
type Condition struct {
	Kind   volume.ConditionKind `json:"kind"`
	Detail string               `json:"detail"`
}

// OnImage describes an image. A partition counts as writable if it could be opened for writing.
func OnImage(path string, image *adapter.Image) Image {
	report := Image{
		Image: imageurl.Redact(path), Size: image.Size, Device: image.IsDevice, Scheme: "none",
		Containers: image.Containers, Fog: onFog(image.Fog), Offset: image.Offset, Warnings: []string{}, Partitions: []Partition{},
	}
	for _, f := range image.Findings {
		if f.LogicalVolume != "" {
			f.Partition = 0
		}
		report.Findings = append(report.Findings, Finding{f.Partition, f.LogicalVolume, f.What, f.As, f.Offset, f.Contested})
	}
	if image.Live {
		report.Warnings = append(report.Warnings, LiveWarning)
	}
	if o := image.Overlay; o != nil {
		if report.Overlay = (&Overlay{o.Path, o.Changed, "sampled"}); o.ChecksWholeBase {
			report.Overlay.BaseCheck = "whole"
		}
	}
	if table := image.Table; table != nil {
		report.Scheme, report.SectorSize = string(table.Scheme), table.SectorSize
		report.Warnings = append(report.Warnings, table.Warnings...)
	}
	for _, p := range image.Partitions {
		row := Partition{
			Number: p.Number, Path: "/", Start: p.Start, Size: p.Size, Type: p.Type, Name: p.Name, Conditions: []Condition{},
		}
		if image.HasFolder() {
			row.Path += p.Folder()
		}
		if v := p.LogicalVolume; v != nil {
			_, contiguous := v.Start()
			row.Number, row.Logical = 0, &LogicalVolume{v.Group, v.Name, v.GroupUUID, v.UUID, contiguous}
		}
		row.describe(p)
		row.Writable = row.Writable && !image.Live
		report.Partitions = append(report.Partitions, row)
	}
	return report
}

func (r *Partition) describe(p adapter.Partition) {
	if p.Volume == nil {
		r.Error = p.Err.Error()
		if unsupported, ok := errors.AsType[*volume.UnsupportedError](p.Err); ok && (p.LogicalVolume == nil || p.LogicalVolume.Err == nil) {
			r.Filesystem = unsupported.What
		}
		return
	}
	info := p.Volume.Info()
	r.Served, r.Filesystem, r.Label, r.UUID = true, info.Format, info.Label, info.UUID
	r.Writable = true
	for _, condition := range conditionsOf(p) {
		r.Writable = r.Writable && condition.Kind == volume.Unfinished
		r.Conditions = append(r.Conditions, Condition(condition))
	}
	if usage, err := p.Volume.Usage(); err == nil {
		r.Usage = &Usage{usage.TotalBytes, usage.FreeBytes, usage.AvailableBytes}
	} else {
		r.Error = "free space is unknown: " + err.Error()
	}
}
