package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/render"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// errFindings fails a load test that has printed its findings.
var errFindings = fmt.Errorf("the server has faults: %w", errReported)

// exitStatus is that of a failed command. For load, 1 means findings, so any other failure is 2.
func exitStatus(command *cobra.Command, err error) int {
	if command.Name() == "load" && !errors.Is(err, errFindings) {
		return 2
	}
	return 1
}

type loadFlags struct {
	load.Config
	udp, asJSON bool
	page        string
}

func loadCommand() *cobra.Command {
	flags := loadFlags{Config: load.Defaults()}
	command := &cobra.Command{
		Use:   "load [flags] nfs://HOST[:PORT]/PATH",
		Short: "Load-test any NFS server, and check that it runs each request once",
		Long: `Load-test any NFS server while repeating requests as a bad network would, and check every reply.

It works in a new folder under PATH and removes that at the end. PORT serves both NFS and MOUNT;
without it, the portmapper is asked. The exit status is 0 for a clean run, 1 for findings, and 2 if
the test could not run.`,
		Example: `  # Throughput and latency
  imgnfs load nfs://127.0.0.1:2049/demo/p2

  # Are retransmissions safe?
  imgnfs load nfs://fileserver/scratch --udp --duplicate 0.2 --drop-reply 0.02

  # Does each request run once if the server is killed, or fails over, meanwhile?
  imgnfs load nfs://fileserver/scratch --across-restarts --duration 5m --report failover.html

  # Latency at a steady rate, for a script
  imgnfs load nfs://fileserver/scratch --mix metadata --rate 2000 --duration 1m --json`,
		Args: needs("one nfs://HOST[:PORT]/PATH", 1, 1),
		RunE: flags.run,
	}
	flags.register(command)
	return command
}

func (f *loadFlags) register(command *cobra.Command) {
	set := command.Flags()
	set.SortFlags = false
	set.Uint32Var((*uint32)(&f.Version), "vers", uint32(f.Version), "NFS `version`: 2 or 3")
	set.BoolVar(&f.udp, "udp", false, "use UDP instead of TCP")
	set.Uint16Var(&f.Target.MountPort, "mount-port", 0, "MOUNT's `port`, if it is not that of NFS")
	set.Uint32Var(&f.UID, "uid", 0, "user `id` to claim (default this user's)")
	set.Uint32Var(&f.GID, "gid", 0, "group `id` to claim (default this user's)")

	set.IntVar(&f.Clients, "clients", f.Clients, "`number` of clients, each with its own socket")
	set.IntVar(&f.Depth, "depth", f.Depth, "`number` of operations that each client has in flight")
	set.StringVar((*string)(&f.Mix), "mix", string(f.Mix), "`name` of the operations to make: "+strings.Join(load.Mixes(), ", "))
	set.IntVar(&f.Size, "size", f.Size, "most `bytes` in a READ or WRITE")
	set.Float64Var(&f.Rate, "rate", 0, "`operations` a second from all clients (default no limit)")
	set.DurationVar(&f.Duration, "duration", f.Duration, "`time` to run for; 0 is until interrupted")
	set.Int64Var(&f.Operations, "ops", 0, "end after this `number` of operations, with no time limit unless --duration is given")
	set.Uint32Var(&f.Seed, "seed", 0, "`number` that decides the operations and faults (default a random one)")

	set.Float64Var(&f.Faults.Duplicate, "duplicate", 0, "`probability` of sending a call again: in flight, after its reply, or after a conflicting call")
	set.Float64Var(&f.Faults.DropReply, "drop-reply", 0, "`probability` of ignoring a reply and asking again")
	set.Float64Var(&f.Faults.Reconnect, "reconnect", 0, "`probability` of sending a call again on a new connection")
	set.Float64Var(&f.Faults.ReuseXID, "reuse-xid", 0, "`probability` of sending a new call under an old xid")
	set.BoolVar(&f.NewPort, "new-port", false, "reconnect from another source port, not the same one")
	set.BoolVar(&f.AcrossRestarts, "across-restarts", false, "excuse no repeat for a restart of the server, and send the last changes again after each")

	set.DurationVar(&f.Timeout, "timeout", f.Timeout, "`time` before an unanswered call is sent again")
	set.DurationVar(&f.Patience, "patience", f.Patience, "`time` before an unanswered call ends the run")
	set.BoolVar(&f.asJSON, "json", false, "print JSON")
	set.StringVar(&f.page, "report", "", "also write a page with charts to this `file`, whose name ends in .html")
	completeWith(command, "vers", "2", "3")
	completeWith(command, "mix", load.Mixes()...)
}

// ownID is nobody's on Windows, which has no such ids.
func ownID(id int) uint32 {
	const nobody = 65534
	if id < 0 {
		return nobody
	}
	return uint32(id)
}

func (f *loadFlags) config(command *cobra.Command, url string) (config load.Config, err error) {
	config, given := f.Config, command.Flags().Changed
	config.Target, err = load.ParseTarget(url)
	config.Target.MountPort = f.Target.MountPort
	if f.udp {
		config.Transport = rpc.UDP
	}
	if !given("uid") {
		config.UID = ownID(os.Getuid())
	}
	if !given("gid") {
		config.GID = ownID(os.Getgid())
	}
	if !given("seed") {
		config.Seed = rand.Uint32()
	}
	if config.Operations > 0 && !given("duration") {
		config.Duration = 0
	}
	return config, err
}

func (f *loadFlags) run(command *cobra.Command, args []string) error {
	config, err := f.config(command, args[0])
	if err != nil {
		return err
	}
	var page *loadPage
	if command.Flags().Changed("report") {
		if page, err = beginLoadPage(f.page); err != nil {
			return err
		}
		defer page.close()
	}
	line := newProgressLine(command.ErrOrStderr())
	if line.terminal {
		config.Progress = func(p load.Progress) { drawLoadProgress(line, p) }
	}
	report, err := load.Run(command.Context(), config)
	if line.clear(); report == nil {
		return err
	}
	if page != nil {
		err = errors.Join(err, page.publish(report))
	}
	if f.asJSON {
		encoder := json.NewEncoder(command.OutOrStdout())
		encoder.SetIndent("", "  ")
		err = errors.Join(err, encoder.Encode(report))
	} else {
		render.Text(command.OutOrStdout(), report)
	}
	if report.Verdict != load.Faulty {
		return err
	}
	if err != nil {
		complain(command.ErrOrStderr(), err)
	}
	return errFindings
}

func drawLoadProgress(line *progressLine, p load.Progress) {
	line.drawn = time.Now()
	fmt.Fprintf(line.out, "\r%v  %d operations  %.0f/s  %d faults injected  %d findings\x1b[K",
		p.Elapsed.Truncate(time.Second), p.Operations, float64(p.Operations)/p.Elapsed.Seconds(), p.Faults, p.Findings)
}
