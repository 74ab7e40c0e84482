package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// fetchedCache is what has been fetched of remote images and fog disks.
type fetchedCache struct {
	dir     string
	entries []remote.CacheEntry
}

func (c fetchedCache) list(out io.Writer) error {
	if len(c.entries) == 0 {
		return nil
	}
	var total int64
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nSTORED\tSIZE\tUSED\tREMOTE IMAGE")
	for _, entry := range c.entries {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", printable.Size(entry.Stored), printable.Size(entry.Size),
			entry.Used.Local().Format("2006-01-02 15:04"), printable.Text(cmp.Or(entry.Source, "(an outdated copy)")))
		total += entry.Stored
	}
	fmt.Fprintf(table, "%s in %s\n", printable.Size(total), printable.Text(c.dir))
	return table.Flush()
}

func (c fetchedCache) has(source string) bool {
	return slices.ContainsFunc(c.entries, func(e remote.CacheEntry) bool { return e.Source == source })
}

// clear removes the entries of some sources, or with none all.
func (c fetchedCache) clear(sources []string) (freed int64, err error) {
	for _, entry := range c.entries {
		if len(sources) > 0 && !slices.Contains(sources, entry.Source) {
			continue
		}
		if err := entry.Remove(); err != nil {
			return freed, err
		}
		freed += entry.Stored
	}
	return freed, nil
}
