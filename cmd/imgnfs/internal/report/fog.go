package report

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// Fog is the part of info --json about a fog disk.
type Fog struct {
	// Snapshot is the number of the one that is described.
	Snapshot  int        `json:"snapshot"`
	Snapshots []Snapshot `json:"snapshots"`
}

// Snapshot is a fog disk at one time.
type Snapshot struct {
	Number int       `json:"number"`
	Time   time.Time `json:"time"`
	Size   int64     `json:"size_bytes"`
}

func onFog(info *adapter.FogInfo) *Fog {
	if info == nil {
		return nil
	}
	report := &Fog{Snapshot: info.Snapshot.Number}
	for _, s := range info.Snapshots {
		report.Snapshots = append(report.Snapshots, Snapshot(s))
	}
	return report
}

func (f *Fog) print(out io.Writer) {
	if f == nil {
		return
	}
	for _, s := range f.Snapshots {
		mark := ""
		if s.Number == f.Snapshot {
			mark = " (shown)"
		}
		fmt.Fprintf(out, "snapshot %d: %s, %s%s\n", s.Number, s.Time.Local().Format(time.DateTime), printable.Size(s.Size), mark)
	}
}

func plural(count int64, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

// numbers is like "snapshots 1, 2".
func numbers(snapshots []fog.Snapshot) string {
	var all []string
	for _, s := range snapshots {
		all = append(all, strconv.Itoa(s.Number))
	}
	switch len(all) {
	case 0:
		return "no snapshot"
	case 1:
		return "snapshot " + all[0]
	}
	return "snapshots " + strings.Join(all, ", ")
}

// FogProtection says how many more stores may fail.
func FogProtection(r *fog.Report) string {
	var text string
	switch {
	case r.Lost > 0:
		return fmt.Sprintf("%d of %s cannot be read from the stores that work, in %s.", r.Lost, plural(r.Blocks, "block"), numbers(r.Damaged))
	case len(r.Snapshots)+len(r.Gone)+len(r.Unknown) == 0:
		return "Nothing can be read yet, as the first put has not finished. Run that again."
	case len(r.Snapshots)+len(r.Unknown) == 0:
		return "None of its snapshots is left."
	case r.Weak > 0:
		text = fmt.Sprintf("For %d of %s, as few as %d of %d shards are left, and %d are needed: ", r.Weak, plural(r.Blocks, "block"), r.Need+r.Spare, r.Shards, r.Need)
	default:
		text = fmt.Sprintf("Every block has its %s, of which any %d give it back: ", plural(int64(r.Shards), "shard"), r.Need)
	}
	if r.Spare > 0 {
		text += plural(int64(r.Spare), "more store") + " may fail."
	} else {
		text += "no more stores may fail."
	}
	if r.NeedsNear {
		text += " The durable stores alone are not enough."
	}
	return text
}

func printStores(out io.Writer, stores []fog.StoreReport, sound string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STORE\tROLE\tSTATE")
	for _, s := range stores {
		role := map[bool]string{false: "durable", true: "near"}[s.Near]
		if s.Standby {
			role += ", standby"
		}
		var facts []string
		if s.Missing > 0 {
			facts = append(facts, fmt.Sprintf("%d missing", s.Missing))
		}
		if s.Wrong > 0 {
			facts = append(facts, fmt.Sprintf("%d wrong", s.Wrong))
		}
		if s.Sent > 0 {
			facts = append(facts, fmt.Sprintf("sent %s in %s", printable.Size(s.SentBytes), plural(s.Sent, "shard")))
		}
		if s.Err != nil {
			facts = append(facts, "failed: "+s.Err.Error())
		} else if len(facts) == 0 {
			facts = []string{sound}
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", printable.Text(s.URL), role, printable.Text(strings.Join(facts, ", ")))
	}
	for _, s := range stores {
		for _, name := range s.WrongNames {
			fmt.Fprintf(table, "wrong in %s: %s\n", printable.Text(s.URL), name)
		}
	}
	return table.Flush()
}

func printFogReport(out io.Writer, headline string, r *fog.Report, sound string, notes ...string) error {
	fmt.Fprintf(out, "%s\n\n", printable.Text(headline))
	if err := printStores(out, r.Stores, sound); err != nil {
		return err
	}
	notes = slices.Insert(notes, 0, FogProtection(r))
	if len(r.Gone) > 0 {
		notes = append(notes, fmt.Sprintf("A prune through another copy of this file has removed %s. A prune through this one takes that out of its list.", numbers(r.Gone)))
	}
	_, err := fmt.Fprintf(out, "\n%s\n", printable.Text(strings.Join(append(notes, unknownNote(r.Unknown)...), " ")))
	return err
}

func unknownNote(unknown []fog.Snapshot) []string {
	if len(unknown) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("The stores also keep %s, which this copy of the file does not know; 'imgnfs fog repair --adopt' takes that in.", numbers(unknown))}
}

func repairAdvice(path string, r *fog.Report) string {
	if slices.ContainsFunc(r.Stores, func(s fog.StoreReport) bool { return s.Err != nil }) {
		return fmt.Sprintf("Bring the failed stores back and run 'imgnfs fog repair %s', or add --replace OLD=NEW to that.", printable.Word(path))
	}
	if r.Lost > 0 {
		return "If the image still exists, put it again with --resend, which restores the blocks that it has."
	}
	return fmt.Sprintf("Run 'imgnfs fog repair %s'.", printable.Word(path))
}

// PrintFogPut says what a put sent, and what protection its snapshot has.
func PrintFogPut(out io.Writer, path string, r *fog.Report) error {
	var notes []string
	if !r.Flawless() {
		notes = append(notes, repairAdvice(path, r))
	}
	added := r.Snapshots[0]
	err := printFogReport(out, fmt.Sprintf("%s: added snapshot %d, of %s", path, added.Number, printable.Size(added.Size)), r, "sent nothing", notes...)
	if added.Number == 1 {
		fmt.Fprintf(out, "%s holds the only key, and losing it loses the disk. Keep a copy of it, away from the stores.\n", printable.Text(path))
	}
	return err
}

// PrintFogCheck says what a check found.
func PrintFogCheck(out io.Writer, path string, r *fog.Report) error {
	var notes []string
	if !r.Protected() || slices.ContainsFunc(r.Stores, func(s fog.StoreReport) bool { return s.Err != nil || s.Missing+s.Wrong > 0 }) {
		notes = append(notes, repairAdvice(path, r))
	}
	return printFogReport(out, fmt.Sprintf("%s: checked %s, in %s", path, numbers(r.Snapshots), plural(r.Blocks, "block")), r, "sound", notes...)
}

// PrintFogRepair says what a repair found and sent.
func PrintFogRepair(out io.Writer, path string, r *fog.Report, replaced bool) error {
	var notes []string
	if !r.Protected() {
		notes = append(notes, repairAdvice(path, r))
	}
	if replaced {
		notes = append(notes, "The file now names the new store, so renew your copies of it.")
	}
	return printFogReport(out, fmt.Sprintf("%s: went through %s, in %s", path, numbers(r.Snapshots), plural(r.Blocks, "block")), r, "sound", notes...)
}

// PrintFogPrune says what a prune removed, and why it kept more than it was asked to.
func PrintFogPrune(out io.Writer, path string, r *fog.PruneReport) error {
	lines := []string{fmt.Sprintf("%s: removed %s, kept %s, and freed %s in %s", path, numbers(r.Removed), numbers(r.Kept), printable.Size(r.Freed), plural(r.Deleted, "shard"))}
	for _, pin := range r.Pins {
		state := "To let it go, put the overlay and delete it, or"
		if pin.Vanished {
			state = "That is no longer there, and had changes that were never put. If it was deleted and not moved,"
		}
		lines = append(lines, fmt.Sprintf("Snapshot %d stays for the overlay %s on %s. %s add --forget-overlay %s.", pin.Snapshot, pin.Overlay, pin.Host, state, printable.Word(pin.Overlay)))
	}
	for _, line := range append(lines, unknownNote(r.Unknown)...) {
		if _, err := fmt.Fprintln(out, printable.Text(line)); err != nil {
			return err
		}
	}
	return nil
}
