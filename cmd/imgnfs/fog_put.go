package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// errWeak ends a put whose snapshot lacks shards, so that a script does not go on to delete the image.
var errWeak = errors.New("the snapshot lacks shards")

const weakStatus = 3

func fogPutCommand() *cobra.Command {
	var (
		flags     = imageFlags{timeZone: "Local"}
		put       fog.PutOptions
		blockSize sizeFlag
		lists     storeLists
	)
	command := &cobra.Command{
		Use:   "put [flags] IMAGE DISK.fog",
		Short: "Store an image as a new fog disk, or add it to one as a snapshot",
		Long: `Store an image as a new fog disk, or add it to one as a snapshot.

A new disk takes --need and its stores: folders, or s3://BUCKET/PREFIX. Only what the stores lack is sent, so
a put that was interrupted resumes. It exits with 3 if the snapshot was added with fewer shards than it should have.

DISK.fog holds the only key. Keep a copy of it away from the stores: losing it loses the disk.`,
		Example: `  imgnfs fog put card.img card.fog --need 2 --store /mnt/a --store /mnt/b --store s3://lab/fog
  imgnfs fog put card.img card.fog
  imgnfs fog put --overlay card.cow card.fog card.fog`,
		Args: func(command *cobra.Command, args []string) error {
			return needs("an image and a regeneration file, DISK.fog", 2, 2)(command, args[:len(args)-lists.following(args)])
		},
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.optionsFor(command, args[0])
			if err != nil {
				return err
			}
			lists.spread(args)
			progress := watchOpening(command.ErrOrStderr(), args[0], &options)
			put.BlockSize, put.Progress = int(min(blockSize, math.MaxInt32)), progress.watch("putting "+imageurl.Redact(args[0]))
			ctx, stop := untilHangUp(command.Context())
			defer stop()
			done, err := adapter.PutFog(ctx, args[0], options, args[1], put)
			progress.clear()
			if failed, ok := errors.AsType[*fog.SourceError](err); ok {
				return fmt.Errorf("no snapshot was added: %w", explainImage(args[0], failed.Err))
			} else if err != nil {
				return explainFog(args[1], err)
			}
			if err := report.PrintFogPut(command.OutOrStdout(), args[1], done); err != nil || done.Protected() {
				return err
			}
			complain(command.ErrOrStderr(), fmt.Errorf("warning: %s: the snapshot was added with too few shards. %s", args[1], report.FogProtection(done)))
			return errWeak
		},
	}
	flags.registerLayers(command)
	set := command.Flags()
	set.StringVar(&flags.state, "state", "", "`folder` that the image was served with, where a log may be pending")
	set.IntVar(&put.Need, "need", 0, "any `M` stores give the disk back")
	set.Var(&storeFlag{&lists, command, &put.Stores}, "store", "a durable store: a folder, or an s3:// `URL`; give one for each")
	set.Var(&storeFlag{&lists, command, &put.Near}, "near", "a store that is fast, and that the disk can do without: a folder, or an s3:// `URL`")
	set.IntVar(&put.Shards, "shards", 0, "use the nearest `N` stores, and the others only when one fails (default all)")
	set.BoolVar(&put.Resend, "resend", false, "send even the shards that the stores list, to restore blocks that a check found lost")
	set.Var(&blockSize, "block-size", "the `size` of a new disk's blocks, from 4K to 4M (default 256K)")
	registerBreakLease(command, &put.BreakLease)
	return command
}

// storeLists lets several stores follow one flag, as in --store A B C, if the image and the disk came before it.
type storeLists []storeList

type storeList struct {
	stores *[]string
	// firstArg is how many arguments came before the flag.
	firstArg int
}

const putArgs = 2

// following counts the arguments that are stores.
func (l storeLists) following(args []string) int {
	for _, list := range l {
		if list.firstArg == putArgs {
			return len(args) - putArgs
		}
	}
	return 0
}

func (l storeLists) spread(args []string) {
	for i, list := range l {
		end := len(args)
		if i+1 < len(l) {
			end = l[i+1].firstArg
		}
		if list.firstArg >= putArgs {
			*list.stores = append(*list.stores, args[list.firstArg:end]...)
		}
	}
}

type storeFlag struct {
	lists   *storeLists
	command *cobra.Command
	stores  *[]string
}

func (f *storeFlag) Set(url string) error {
	*f.stores, *f.lists = append(*f.stores, url), append(*f.lists, storeList{f.stores, f.command.Flags().NArg()})
	return nil
}

func (*storeFlag) String() string { return "" }

// Type tells the shell's completion that the flag may be repeated.
func (*storeFlag) Type() string { return "stringArray" }
