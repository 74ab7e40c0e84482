//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"text/tabwriter"
)

// results are the medians by server. Ratios are of imgnfs on ext2 to NFS-Ganesha, and of the other
// formats to ext2.
type results struct {
	names   []string
	medians map[string]rates
}

func (r results) ratio(name, to string, w workload) float64 {
	return r.medians[name][w.name] / r.medians[to][w.name]
}

func (r results) baseOf(name string) string {
	base := "ext2"
	if name == "ext2" || name == "go-nfs" {
		base = "ganesha"
	}
	if name == "ganesha" || r.medians[base] == nil {
		return ""
	}
	return base
}

func (r results) print(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "workload\tunit\t")
	for _, name := range r.names {
		if fmt.Fprint(table, name, "\t"); r.baseOf(name) != "" {
			fmt.Fprint(table, "÷", r.baseOf(name), "\t")
		}
	}
	fmt.Fprintln(table, "target\t")
	for _, w := range workloads {
		fmt.Fprint(table, w.name, "\t", w.unit, "\t")
		for _, name := range r.names {
			if fmt.Fprintf(table, "%.0f\t", r.medians[name][w.name]); r.baseOf(name) != "" {
				fmt.Fprintf(table, "%.2f\t", r.ratio(name, r.baseOf(name), w))
			}
		}
		verdict := ""
		if r.medians["ext2"] != nil && r.baseOf("ext2") != "" && r.ratio("ext2", "ganesha", w) < w.target {
			verdict = "  short"
		}
		fmt.Fprintf(table, "%.1f\t%s\n", w.target, verdict)
	}
	must(table.Flush())
}

// chart draws imgnfs's ratio to NFS-Ganesha as a bar for each workload, with a tick at the target.
func (r results) chart() []byte {
	const left, width, top, row = 100.0, 520.0, 44.0, 26.0
	most := 1.0
	for _, w := range workloads {
		most = max(most, r.ratio("ext2", "ganesha", w), w.target)
	}
	x, bottom := func(ratio float64) float64 { return left + width*ratio/math.Ceil(most) }, top+row*float64(len(workloads))
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="680" height="%.0f" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%.0f" y="22">Times the speed of NFS-Ganesha (dashed), on ext2. A tick marks each target.</text>
`, bottom+12, left)
	for i, w := range workloads {
		y, ratio := top+row*float64(i), r.ratio("ext2", "ganesha", w)
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%.0f" text-anchor="end">%s</text>`, left-8, y+14, w.name)
		svg = fmt.Appendf(svg, `<rect x="%.0f" y="%.0f" width="%.0f" height="18" fill="#6ea2ff"/>`, left, y, x(ratio)-left)
		svg = fmt.Appendf(svg, `<path d="M%.0f %.0fv22" stroke="#000" stroke-width="2"/>`, x(w.target), y-2)
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%.0f">%.2f</text>`+"\n", x(max(ratio, w.target))+6, y+14, ratio)
	}
	return fmt.Appendf(svg, `<path d="M%.0f %.0fV%.0f" stroke="#555" stroke-dasharray="3 3"/>`+"\n</svg>\n", x(1), top-8, bottom)
}
