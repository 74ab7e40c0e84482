package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// Print writes the exports, the clients and the locks as three tables.
func (s Server) Print(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Serving on %v for %v\n", s.Listen, s.Time.Sub(s.Started).Round(time.Second))
	for _, x := range s.Exports {
		x.print(table)
	}
	s.printClients(table)
	s.printLocks(table)
	return table.Flush()
}

func (x Export) print(table io.Writer) {
	fmt.Fprintf(table, "\n/%s from %s: %s", x.Name, printable.Text(x.Source), x.State)
	if x.Detail != "" {
		fmt.Fprintf(table, " (%s)", printable.Text(x.Detail))
	}
	fmt.Fprintln(table)
	if x.State != adapter.Serving || x.Disk == nil {
		return
	}
	for _, p := range x.Disk.Partitions {
		path := "/" + x.Name + strings.TrimSuffix(p.Path, "/")
		if !p.Served {
			fmt.Fprintf(table, "  %s\t-\t%s\tnot served: %s\n", path, printable.Size(p.Size), printable.Text(p.Error))
			continue
		}
		free := "-"
		if p.Usage != nil {
			free = printable.Size(p.Usage.Free) + " free"
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\t%s\n", path, p.Filesystem, printable.Size(p.Size), free, Access(p.Writable), printable.Text(p.Label))
	}
	for _, note := range x.Notes {
		fmt.Fprintf(table, "  %s\n", printable.Text(note))
	}
}

// Access is the word for whether a volume can be changed.
func Access(writable bool) string {
	if writable {
		return "writable"
	}
	return "read-only"
}

func list(words []string) string { return cmp.Or(printable.Text(strings.Join(words, " ")), "-") }

func (s Server) printClients(table io.Writer) {
	if len(s.Clients) == 0 {
		fmt.Fprintln(table, "\nNo clients.")
		return
	}
	fmt.Fprintln(table, "\nCLIENT\tPROTOCOLS\tCONNECTIONS\tCALLS\tLAST CALL\tMOUNTS")
	for _, c := range s.Clients {
		fmt.Fprintf(table, "%v\t%s\t%d\t%d\t%v ago\t%s\n",
			c.Address, list(c.Protocols), c.Connections, c.Calls, max(s.Time.Sub(c.LastCall), 0).Round(time.Second), list(c.Mounts))
	}
}

func (s Server) printLocks(table io.Writer) {
	if len(s.Locks) == 0 {
		fmt.Fprintln(table, "\nNo locks.")
		return
	}
	fmt.Fprintln(table, "\nLOCK\tEXPORT\tFILE ID\tBYTES\tCLIENT\tPROCESS")
	for _, l := range s.Locks {
		kind, last := l.Kind, "end"
		if l.Waiting {
			kind += " (waiting)"
		}
		if l.Length > 0 {
			last = fmt.Sprint(l.Offset + l.Length - 1)
		}
		fmt.Fprintf(table, "%s\t%s\t%d\t%d-%s\t%v (%s)\t%d\n", kind, l.Export, l.FileID, l.Offset, last, l.Client, printable.Text(l.ClientName), l.Process)
	}
}
