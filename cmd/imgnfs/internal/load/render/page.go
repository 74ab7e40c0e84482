package render

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/printable"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle template.CSS
)

// page is what the template shows.
type page struct {
	*load.Report
	Style  template.CSS
	Charts []chart
}

// Page writes one page of HTML that has no script, and loads nothing else.
func Page(out io.Writer, r *load.Report) error {
	layout, err := template.New("").Funcs(template.FuncMap{
		"target": target, "workload": workload, "throughput": throughput, "injected": injected, "observed": observed,
		"verdict": verdictOn, "happening": happening, "milliseconds": milliseconds, "text": printable.Text,
		"xid": func(xid uint32) string { return fmt.Sprintf("%08x", xid) },
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	p := page{Report: r, Style: pageStyle}
	if r.Operations > 0 && len(r.Timeline) > 0 {
		p.Charts = plotter(r.Timeline).charts()
	}
	return layout.Execute(out, p)
}
