package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// Print writes a table of the partitions, and the notes below it.
func (r Image) Print(out io.Writer, notes []string) error {
	layout := "no partition table"
	if r.SectorSize != 0 {
		layout = fmt.Sprintf("%s, %d-byte sectors", strings.ToUpper(r.Scheme), r.SectorSize)
	}
	if r.Offset != 0 {
		layout += fmt.Sprintf(" at offset %d", r.Offset)
	}
	size := printable.Size(r.Size)
	for _, format := range slices.Backward(r.Containers) {
		size += " in " + string(format)
	}
	fmt.Fprintf(out, "%s: %s, %s\n", printable.Text(r.Image), size, layout)
	r.Fog.print(out)
	if o := r.Overlay; o != nil {
		fmt.Fprintf(out, "overlay %s: %s changed, base checked %s\n", printable.Text(o.Path), printable.Size(o.Changed), strings.Replace(o.BaseCheck, "sampled", "by samples", 1))
	}
	fmt.Fprintln(out)

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PATH\tSTART\tSIZE\tFILE SYSTEM\tFREE\tLABEL\tUUID")
	var failures []string
	for _, p := range r.Partitions {
		free := "-"
		if p.Usage != nil {
			free = printable.Size(p.Usage.Free)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%s\n", p.Path, p.Start, printable.Size(p.Size),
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
