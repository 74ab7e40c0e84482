package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/driveset"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/server/access"
)

const stopTimeout = 10 * time.Second

func (f *serveFlags) serve(command *cobra.Command, args []string) (err error) {
	ctx := command.Context()
	options, badOption := f.options(command.ErrOrStderr())
	if options.Container.Remote.Interrupt = ctx.Done(); server.Core(f.core) == server.GoNFS {
		// It has no way to put a call off.
		options.Container.Remote.Patience = math.MaxInt64
	}
	config, badConfig := f.config()
	images, badImage := f.arguments(command, args, options)
	if err := cmp.Or(f.checkArguments(command, args), badOption, badConfig, badImage); err != nil {
		return err
	}
	config.Logger = options.Logger
	attachOrAwait := config.Exports.AttachOrAwait
	if config.Core == server.GoNFS {
		attachOrAwait = config.Exports.Attach
	}
	s := &service{config: config, ready: make(chan struct{}), drives: driveset.Set{
		Exports: config.Exports, File: f.exports, Defaults: options,
		Attach: attacher(config.Exports.Attach, command.ErrOrStderr()), AttachOrAwait: attacher(attachOrAwait, command.ErrOrStderr()),
	}}
	// With a file, --allow is for the images on the command line alone.
	var ownRules []access.Rule
	if f.exports != "" {
		ownRules, s.config.Allow = config.Allow, nil
	}
	if f.check {
		return s.check(ctx, command.OutOrStdout(), images, ownRules)
	}

	hangUps := make(chan os.Signal, 1)
	if f.exports != "" || !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(hangUps, syscall.SIGHUP)
		defer signal.Stop(hangUps)
	}
	if f.metrics != "" {
		s.config.Metrics = metrics.New(config.Exports, options.Cache)
		s.config.Metrics.SetVersion(version())
		s.config.Metrics.WatchDrives(s.drives.Drives)
		web, err := s.serveWeb(f.metrics)
		if err != nil {
			return explainListen("--metrics", err)
		}
		defer web.Close()
		f.metrics = web.Addr
	}
	defer func() { err = cmp.Or(explainCloses(s.drives.Close(ctx)), err) }()
	if err := s.start(ctx, images, ownRules); err != nil {
		return err
	}
	socket, err := s.serveControl(f.control)
	if err == nil {
		banner{s.reporter.Endpoint, s.server, config.Core, f.metrics}.print(command.OutOrStdout(), s.drives.Drives())
		// Not before the control socket is open, since a reload may follow at once.
		s.notifyReady(nil)
		s.wait(ctx, hangUps)
		s.notifyStopping()
		err = socket.Close()
	}
	return cmp.Or(err, s.stop(ctx))
}

// attacher shows the slow steps of opening an image, and explains a failure.
func attacher(attach driveset.Attacher, stderr io.Writer) driveset.Attacher {
	return func(ctx context.Context, name, path string, options adapter.Options) (*adapter.Drive, error) {
		progress := watchOpening(stderr, path, &options)
		options.Container.Remote.Patience = cmp.Or(options.Container.Remote.Patience, servingPatience)
		drive, err := attach(ctx, name, path, options)
		if progress.clear(); err != nil {
			return nil, explainImage(path, err)
		}
		return drive, nil
	}
}

func explainCloses(err error) error {
	if failed, ok := errors.AsType[*driveset.CloseError](err); ok {
		return explainClose(failed.Path, failed.Err)
	}
	return err
}

// service is a server with its drives.
type service struct {
	config server.Config
	drives driveset.Set
	// reloading keeps the reports of two reloads in their order.
	reloading sync.Mutex
	// ready is closed once the fields below are set.
	ready    chan struct{}
	server   *server.Server
	reporter *report.Reporter
}

// start opens the port once the exports are ready.
func (s *service) start(ctx context.Context, images []argument, ownRules []access.Rule) (err error) {
	// An image may take minutes to unpack, so whatever can be refused before that is.
	listed, err := s.plan(ctx, images, ownRules)
	if err != nil {
		return err
	}
	for _, image := range images {
		if err := s.drives.Add(ctx, image.name, image.path, image.options, ownRules); err != nil {
			return err
		}
	}
	if s.drives.File != "" {
		if err := s.drives.Apply(ctx, listed, func(rules driveset.Rules) error {
			s.config.ExportRules = rules
			return nil
		}); err != nil {
			return err
		}
	}
	// go-nfs would print clients' names raw, and a line for each call that it does not know.
	nfs.Log.SetLevel(nfs.FatalLevel)
	if s.server, err = server.Start(s.config); err != nil {
		return explainListen("--listen", err)
	}
	s.reporter = &report.Reporter{
		Version: version(), Started: time.Now(), Server: s.server, Drives: s.drives.Drives,
		Endpoint: report.Endpoint{
			Addr: s.server.Addrs()[0], Portmap: s.server.PortmapErr() == nil, Locks: s.server.LockErr() == nil,
			OnlyTCP: s.config.Core == server.GoNFS, AdmitsHighPorts: s.server.AdmitsHighPorts,
		},
	}
	close(s.ready)
	s.setReady(true)
	return nil
}

func (s *service) setReady(ready bool) {
	if s.config.Metrics != nil {
		s.config.Metrics.SetReady(ready)
	}
}

// wait returns when it is time to stop. With no file to reload, a hang-up means that too.
func (s *service) wait(ctx context.Context, hangUps <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangUps:
			if s.drives.File == "" {
				return
			}
			_ = s.Reload(ctx) // It logs how it went.
		}
	}
}

func (s *service) stop(ctx context.Context) error {
	s.setReady(false)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	err := s.server.Shutdown(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("stopped with calls unanswered after %v; their clients will send them again", stopTimeout)
	}
	return err
}
