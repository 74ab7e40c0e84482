package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/volume"
)

// imageReport is the output of info --json. Its fields are a promise.
type imageReport struct {
	Image      string             `json:"image"`
	Size       int64              `json:"size"`
	Device     bool               `json:"device"`
	Containers []container.Format `json:"containers,omitempty"`
	Overlay    *overlayReport     `json:"overlay,omitempty"`
	Offset     int64              `json:"offset,omitempty"`
	Scheme     string             `json:"scheme"`
	SectorSize int                `json:"sector_size,omitempty"`
	Warnings   []string           `json:"warnings"`
	Partitions []partitionReport  `json:"partitions"`
}

type overlayReport struct {
	Path    string `json:"path"`
	Changed int64  `json:"changed_bytes"`
	// BaseCheck is "whole" or "sampled".
	BaseCheck string `json:"base_check"`
}

type partitionReport struct {
	Number     int               `json:"number"`
	Path       string            `json:"path"`
	Start      int64             `json:"start"`
	Size       int64             `json:"size"`
	Type       string            `json:"type,omitempty"`
	Name       string            `json:"name,omitempty"`
	Served     bool              `json:"served"`
	Writable   bool              `json:"writable"`
	Error      string            `json:"error,omitempty"`
	Filesystem string            `json:"filesystem,omitempty"`
	Label      string            `json:"label,omitempty"`
	UUID       string            `json:"uuid,omitempty"`
	Usage      *usageReport      `json:"usage,omitempty"`
	Conditions []conditionReport `json:"conditions"`
}

type usageReport struct {
	Total     int64 `json:"total_bytes"`
	Free      int64 `json:"free_bytes"`
	Available int64 `json:"available_bytes"`
}

type conditionReport struct {
	Kind   volume.ConditionKind `json:"kind"`
	Detail string               `json:"detail"`
}

func infoCommand() *cobra.Command {
	var flags imageFlags
	var asJSON bool
	command := &cobra.Command{
		Use:     "info IMAGE",
		Short:   "Show an image's partitions, file systems, labels and free space",
		Example: "  imgnfs info raspios.img\n  imgnfs info --json /dev/sdb",
		Args:    needs("one image or device", 1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.optionsFor(command, args[0])
			if err != nil {
				return err
			}
			image, err := openImage(command, args[0], options)
			if err != nil {
				return err
			}
			defer image.Close()
			if !asJSON {
				return reportOn(args[0], image).print(command.OutOrStdout(), notesOn(args[0], image))
			}
			encoder := json.NewEncoder(command.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(reportOn(args[0], image))
		},
	}
	flags.register(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func reportOn(path string, image *adapter.Image) imageReport {
	report := imageReport{
		Image: path, Size: image.Size, Device: image.IsDevice, Scheme: "none",
		Containers: image.Containers, Offset: image.Offset, Warnings: []string{}, Partitions: []partitionReport{},
	}
	if o := image.Overlay; o != nil {
		if report.Overlay = (&overlayReport{o.Path, o.Changed, "sampled"}); o.ChecksWholeBase {
			report.Overlay.BaseCheck = "whole"
		}
	}
	if table := image.Table; table != nil {
		report.Scheme, report.SectorSize = string(table.Scheme), table.SectorSize
		report.Warnings = append(report.Warnings, table.Warnings...)
	}
	for _, p := range image.Partitions {
		row := partitionReport{
			Number: p.Number, Path: "/", Start: p.Start, Size: p.Size, Type: p.Type, Name: p.Name, Conditions: []conditionReport{},
		}
		if image.HasFolder() {
			row.Path += p.Folder()
		}
		row.describe(p)
		report.Partitions = append(report.Partitions, row)
	}
	return report
}

func (r *partitionReport) describe(p adapter.Partition) {
	if p.Volume == nil {
		r.Error = p.Err.Error()
		if unsupported, ok := errors.AsType[*volume.UnsupportedError](p.Err); ok {
			r.Filesystem = unsupported.What
		}
		return
	}
	info := p.Volume.Info()
	r.Served, r.Filesystem, r.Label, r.UUID = true, info.Format, info.Label, info.UUID
	r.Writable = len(info.Conditions) == 0
	for _, condition := range info.Conditions {
		r.Conditions = append(r.Conditions, conditionReport(condition))
	}
	if usage, err := p.Volume.Usage(); err == nil {
		r.Usage = &usageReport{usage.TotalBytes, usage.FreeBytes, usage.AvailableBytes}
	} else {
		r.Error = "free space is unknown: " + err.Error()
	}
}

func (r imageReport) print(out io.Writer, notes []string) error {
	layout := "no partition table"
	if r.SectorSize != 0 {
		layout = fmt.Sprintf("%s, %d-byte sectors", strings.ToUpper(r.Scheme), r.SectorSize)
	}
	if r.Offset != 0 {
		layout += fmt.Sprintf(" at offset %d", r.Offset)
	}
	size := byteSize(r.Size)
	for _, format := range slices.Backward(r.Containers) {
		size += " in " + string(format)
	}
	fmt.Fprintf(out, "%s: %s, %s\n", printable.Text(r.Image), size, layout)
	if o := r.Overlay; o != nil {
		fmt.Fprintf(out, "overlay %s: %s changed, base checked %s\n", printable.Text(o.Path), byteSize(o.Changed), strings.Replace(o.BaseCheck, "sampled", "by samples", 1))
	}
	fmt.Fprintln(out)

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PATH\tSTART\tSIZE\tFILE SYSTEM\tFREE\tLABEL\tUUID")
	var failures []string
	for _, p := range r.Partitions {
		free := "-"
		if p.Usage != nil {
			free = byteSize(p.Usage.Free)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%s\n", p.Path, p.Start, byteSize(p.Size),
			cmp.Or(p.Filesystem, "-"), free, cmp.Or(printable.Text(p.Label), "-"), cmp.Or(p.UUID, "-"))
		if p.Error != "" {
			failures = append(failures, printable.Text(p.Path+": "+p.Error))
		}
	}
	if notes = append(failures, notes...); len(notes) > 0 {
		fmt.Fprintf(table, "\n%s\n", strings.Join(notes, "\n"))
	}
	return table.Flush()
}

// notesOn lists what is wrong with the table and with the volumes that are served.
func notesOn(path string, image *adapter.Image) []string {
	var notes []string
	if image.Table != nil {
		notes = append(notes, image.Table.Warnings...)
	}
	for _, p := range image.Partitions {
		if p.Volume == nil {
			continue
		}
		subject := "the volume"
		if image.HasFolder() {
			subject = p.Folder()
		}
		for _, line := range whyLayersReadOnly(path, image, p) {
			notes = append(notes, printable.Text(subject+": "+line))
		}
	}
	return notes
}

func byteSize(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/1024, "KMGTPE"
	for value >= 1024 {
		value, units = value/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", value, units[0])
}
