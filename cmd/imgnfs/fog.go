package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/internal/printable"
)

func fogCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "fog",
		Short: "Keep a disk, encrypted, in several folders or S3 buckets, of which any M give it back",
		Long: `Keep a disk, encrypted, in several folders or S3 buckets, of which any M give it back.

The regeneration file, DISK.fog, opens like any image. It holds the only key: losing it loses the disk.`,
		Example: "  imgnfs fog put card.img card.fog --need 2 --store /mnt/a --store /mnt/b --store s3://lab/fog\n  imgnfs serve --overlay card.cow card.fog\n  imgnfs fog check card.fog",
		Args:    needs("one of the commands put, check, repair, prune and trust", 0, 0),
		RunE:    func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(fogPutCommand(), fogCheckCommand(), fogRepairCommand(), fogPruneCommand(), fogTrustCommand())
	return command
}

// onFog is for the commands that take only a regeneration file.
func onFog(command *cobra.Command, work func(ctx context.Context, path string, progress *progressLine) error) *cobra.Command {
	command.Args = needs("a regeneration file, DISK.fog", 1, 1)
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx, stop := untilHangUp(command.Context())
		defer stop()
		progress := newProgressLine(command.ErrOrStderr())
		defer progress.clear()
		return explainFog(args[0], work(ctx, args[0], progress))
	}
	return command
}

func registerBreakLease(command *cobra.Command, value *bool) {
	command.Flags().BoolVar(value, "break-lease", false, "take a prune that has been silent for 15 minutes as ended; make sure that it is not merely asleep")
}

func fogCheckCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check DISK.fog",
		Short: "Verify every shard of a fog disk, and say how many more stores may fail",
		Long: `Verify every shard of a fog disk, and say how many more stores may fail.

It downloads all of them, and changes nothing. It exits with 1 if one is missing or wrong.`,
		Example: "  imgnfs fog check card.fog",
	}
	return onFog(command, func(ctx context.Context, path string, progress *progressLine) error {
		found, err := fog.Check(ctx, path, fog.CheckOptions{Progress: progress.watch("checking " + path)})
		if progress.clear(); err != nil {
			return err
		}
		if err := report.PrintFogCheck(command.OutOrStdout(), path, found); err != nil || found.Flawless() {
			return err
		}
		return errReported
	})
}

func fogRepairCommand() *cobra.Command {
	var (
		options      fog.RepairOptions
		replacements []string
	)
	command := &cobra.Command{
		Use:   "repair [flags] DISK.fog",
		Short: "Rebuild the missing and wrong shards of a fog disk, or move them to a new store",
		Long: `Rebuild the missing and wrong shards of a fog disk, or move them to a new store.

It may be interrupted and run again. It exits with 1 if a block still lacks a shard.`,
		Example: "  imgnfs fog repair card.fog\n  imgnfs fog repair card.fog --replace /mnt/b=s3://spare/fog",
	}
	command.Flags().StringArrayVar(&replacements, "replace", nil, "fill a new store and use it in place of an old one, which is left as it is: `OLD=NEW`")
	command.Flags().BoolVar(&options.Adopt, "adopt", false, "add the snapshots that are in the stores and not in this copy of DISK.fog")
	registerBreakLease(command, &options.BreakLease)
	return onFog(command, func(ctx context.Context, path string, progress *progressLine) (err error) {
		if options.Replace, err = parseReplacements(replacements); err != nil {
			return err
		}
		options.Progress = progress.watch("repairing " + path)
		found, err := fog.Repair(ctx, path, options)
		if progress.clear(); err != nil {
			return err
		}
		if err := report.PrintFogRepair(command.OutOrStdout(), path, found, len(replacements) > 0); err != nil || found.Protected() {
			return err
		}
		return errReported
	})
}

// replacement splits at the first equals sign that is not that of an S3 URL's parameter.
var replacement = regexp.MustCompile(`^((?:[?&](?:endpoint|region|profile)=|[^=])+)=(.+)$`)

func parseReplacements(typed []string) (map[string]string, error) {
	successors := map[string]string{}
	for _, text := range typed {
		parts := replacement.FindStringSubmatch(text)
		if parts == nil || successors[parts[1]] != "" {
			return nil, errors.New("--replace takes OLD=NEW, with each old store once")
		}
		successors[parts[1]] = parts[2]
	}
	return successors, nil
}

func fogPruneCommand() *cobra.Command {
	var options fog.PruneOptions
	command := &cobra.Command{
		Use:   "prune [flags] DISK.fog --keep N",
		Short: "Remove the old snapshots of a fog disk, and free their room",
		Long: `Remove the old snapshots of a fog disk, and free their room.

It also keeps the snapshots that overlays stand on, and those that only other copies of DISK.fog know.
It needs every store, and may be interrupted and run again.`,
		Example: "  imgnfs fog prune card.fog --keep 3",
	}
	command.Flags().IntVar(&options.Keep, "keep", 0, "keep the newest `N` snapshots")
	command.Flags().StringArrayVar(&options.ForgetOverlays, "forget-overlay", nil, "keep no snapshot for the overlay that is or was at `FILE`, which will never open again")
	registerBreakLease(command, &options.BreakLease)
	return onFog(command, func(ctx context.Context, path string, _ *progressLine) error {
		if options.Keep < 1 {
			return usageError(command, errors.New("prune takes --keep N, with N at least 1"))
		}
		done, err := fog.Prune(ctx, path, options)
		if err != nil {
			return err
		}
		return report.PrintFogPrune(command.OutOrStdout(), path, done)
	})
}

func fogTrustCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "trust DISK.fog",
		Short: "Let this user's S3 keys go to the servers that a regeneration file names",
		Long: `Let this user's S3 keys go to the servers that a regeneration file names.

That is needed for a file of yours that was made by another user or on another machine, unless your AWS
profiles give the same endpoints. Never trust a stranger's file.`,
		Example: "  imgnfs fog trust card.fog",
	}
	return onFog(command, func(_ context.Context, path string, _ *progressLine) error {
		stores, err := fog.Trust(path)
		for _, url := range stores {
			fmt.Fprintln(command.OutOrStdout(), "Trusted", printable.Text(url))
		}
		if err == nil && len(stores) == 0 {
			fmt.Fprintln(command.OutOrStdout(), "All its stores were trusted already.")
		}
		return err
	})
}

// fogRemedy is empty for an error that is not a fog disk's.
func fogRemedy(path string, err error) string {
	switch {
	case errors.Is(err, fog.ErrDamaged):
		return "restore it from a copy, however old; 'imgnfs fog repair --adopt' then finds the later snapshots"
	case errors.Is(err, fog.ErrVersion):
		return "upgrade imgnfs"
	case errors.Is(err, fog.ErrNotFog):
		return "check the name; a put never replaces another kind of file"
	case errors.Is(err, adapter.ErrNoSnapshots):
		return "leave out --snapshot"
	case errors.Is(err, fog.ErrNoSnapshot), errors.Is(err, fog.ErrOtherSnapshot), is[*fog.StoresError](err):
		return "see 'imgnfs fog check " + printable.Word(path) + "'"
	}
	return ""
}

// explainFog adds the remedy to an error of a fog command, unless it has its own.
func explainFog(path string, err error) error {
	failed, ok := errors.AsType[*fs.PathError](err)
	if !ok || errors.Is(err, context.Canceled) {
		return err
	}
	remedy := fogRemedy(path, err)
	if errors.Is(err, disk.ErrBusy) {
		remedy = "wait until that put, repair or prune has ended"
	} else if failed.Op != "put" && errors.Is(err, fs.ErrNotExist) && !isImage(path) {
		remedy = "check the path of the regeneration file"
	}
	if remedy == "" || is[*fog.StoresError](err) {
		return fmt.Errorf("%s: %w", path, failed.Err)
	}
	return fmt.Errorf("%s: %w; %s", path, failed.Err, remedy)
}
