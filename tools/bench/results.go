//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
)

// results are a comparison of servers. Ratios are to the first one, but those of imgnfs's other formats are to ext2 if it is there.
type results struct {
	rounds
	names     []string
	workloads []workload
}

func (r results) baseOf(name string) string {
	isOnExt2 := name == "go-nfs" || name == "ext2" || strings.HasPrefix(name, "ext2@")
	switch {
	case name == r.names[0]:
		return ""
	case !isOnExt2 && slices.Contains(r.names, "ext2"):
		return "ext2"
	}
	return r.names[0]
}

// print writes the median rates, and the ratios with their quartiles. "work" is the ratio for each second
// of the server's processor time.
func (r results) print(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "workload\tunit\t")
	for _, name := range r.names {
		if fmt.Fprint(table, name, "\t"); r.baseOf(name) != "" {
			fmt.Fprint(table, "÷", r.baseOf(name), "\twork\t")
		}
	}
	fmt.Fprintln(table)
	for _, w := range r.workloads {
		fmt.Fprint(table, w.name, "\t", w.unit, "\t")
		for _, name := range r.names {
			fmt.Fprintf(table, "%.0f\t", r.median(w.name, name))
			if base := r.baseOf(name); base != "" {
				fmt.Fprintf(table, "%v\t%s\t", r.ratio(w.name, name, base), r.workRatio(w, name, base))
			}
		}
		if slices.Contains(r.names, "ext2") && r.baseOf("ext2") == "ganesha" && r.overGanesha(w) < w.target {
			fmt.Fprintf(table, "  short of %.1f", w.target)
		}
		fmt.Fprintln(table)
	}
	must(table.Flush())
}

func (r results) workRatio(w workload, name, base string) string {
	row := processorRow(w.name)
	if r.rounds[row][name] == nil || r.rounds[row][base] == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f", r.ratio(row, name, base).median)
}

func (r results) overGanesha(w workload) float64 { return r.ratio(w.name, "ext2", "ganesha").median }

// chart draws imgnfs's ratio to NFS-Ganesha as a bar for each workload, with a tick at the target.
func (r results) chart() []byte {
	const left, width, top, row = 100.0, 520.0, 44.0, 26.0
	most := 1.0
	for _, w := range r.workloads {
		most = max(most, r.overGanesha(w), w.target)
	}
	x, bottom := func(ratio float64) float64 { return left + width*ratio/math.Ceil(most) }, top+row*float64(len(r.workloads))
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="680" height="%.0f" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%.0f" y="22">Times the speed of NFS-Ganesha (dashed), on ext2. A tick marks each target.</text>
`, bottom+12, left)
	for i, w := range r.workloads {
		y, ratio := top+row*float64(i), r.overGanesha(w)
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%.0f" text-anchor="end">%s</text>`, left-8, y+14, w.name)
		svg = fmt.Appendf(svg, `<rect x="%.0f" y="%.0f" width="%.0f" height="18" fill="#6ea2ff"/>`, left, y, x(ratio)-left)
		svg = fmt.Appendf(svg, `<path d="M%.0f %.0fv22" stroke="#000" stroke-width="2"/>`, x(w.target), y-2)
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%.0f">%.2f</text>`+"\n", x(max(ratio, w.target))+6, y+14, ratio)
	}
	return fmt.Appendf(svg, `<path d="M%.0f %.0fV%.0f" stroke="#555" stroke-dasharray="3 3"/>`+"\n</svg>\n", x(1), top-8, bottom)
}
