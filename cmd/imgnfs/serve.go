package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/server/access"
)

const (
	stopTimeout = 10 * time.Second
	httpTimeout = 30 * time.Second
)

type serveFlags struct {
	imageFlags
	listen, portmap, metrics, core string
	allow                          []string
	replyCache                     int
	writable                       bool
}

func serveCommand() *cobra.Command {
	var flags serveFlags
	command := &cobra.Command{
		Use:   "serve [flags] [NAME=]IMAGE...",
		Short: "Export images or devices over NFS",
		Long: `Export images or devices over NFS versions 2 and 3, read-only unless --rw is given.

An unpartitioned image is /NAME. A partitioned image or a device is /NAME/p1, /NAME/p2 and so on,
and /NAME is a folder that holds them. NAME defaults to the file's name without its extensions.`,
		Example: `  # To this host only
  imgnfs serve raspios.img

  # Writable, to a network whose root users may act as root
  imgnfs serve --rw --listen 0.0.0.0:2049 --allow '192.168.1.0/24(no_root_squash)' card=/dev/sdb`,
		Args: needs("at least one image or device", 1, -1),
		RunE: flags.serve,
	}
	flags.imageFlags.register(command)
	flags.registerForce(command)
	flags.registerNetwork(command)
	command.Flags().BoolVar(&flags.writable, "rw", false, "open the images for writing")
	return command
}

func (f *serveFlags) registerNetwork(command *cobra.Command) {
	set := command.Flags()
	set.StringVar(&f.listen, "listen", server.DefaultAddress, "`address` for NFS and MOUNT, on TCP and UDP")
	set.StringArrayVar(&f.allow, "allow", nil, "admit a `CLIENT(options)` as in exports(5); repeatable, and needed beyond loopback")
	set.StringVar(&f.portmap, "portmap", "auto", "`mode`: auto registers with rpcbind or serves port 111, off does neither")
	set.StringVar(&f.metrics, "metrics", "", "`address` for HTTP: /metrics, /healthz and /readyz")
	set.StringVar(&f.core, "core", string(server.Native), "protocol `engine`: native, or go-nfs (version 3 on TCP only)")
	set.IntVar(&f.replyCache, "reply-cache", server.DefaultReplyCache, "`number` of replies kept so that a repeated change is made once; 0 turns that off")
	completeWith(command, "portmap", "auto", "off")
	completeWith(command, "core", string(server.Native), string(server.GoNFS))
}

func (f *serveFlags) config() (server.Config, error) {
	config := server.Config{
		Exports: new(adapter.Exports), Address: f.listen, Core: server.Core(f.core), Portmap: f.portmap == "auto",
	}
	if config.ReplyCache = cmp.Or(f.replyCache, -1); f.replyCache < 0 {
		return config, errors.New("--reply-cache cannot be negative; 0 turns it off")
	}
	if f.portmap != "auto" && f.portmap != "off" {
		return config, fmt.Errorf("--portmap: there is no mode %q; use auto or off", f.portmap)
	}
	for _, text := range f.allow {
		rule, err := access.Parse(text)
		if err != nil {
			return config, fmt.Errorf("--allow %q: %w", text, err)
		}
		config.Allow = append(config.Allow, rule)
	}
	return config, nil
}

// servedImage is an image under its export's name.
type servedImage struct {
	*adapter.Image
	name, path string
}

// parseExport reads [NAME=]IMAGE. A file whose own name holds "=" wins.
func parseExport(arg string) (name, path string) {
	name, path, named := strings.Cut(arg, "=")
	name = strings.TrimPrefix(name, "/")
	if _, err := os.Stat(arg); err == nil || !named || strings.ContainsAny(name, `/\`) {
		return adapter.DefaultName(arg), arg
	}
	return name, path
}

func (f *serveFlags) serve(command *cobra.Command, args []string) (err error) {
	options, err := f.options(command.ErrOrStderr())
	if err != nil {
		return err
	}
	config, err := f.config()
	if err != nil {
		return err
	}
	config.Logger, options.Writable = options.Logger, f.writable
	if f.metrics != "" {
		config.Metrics = metrics.New(config.Exports, options.Cache)
		web, err := serveHTTP(f.metrics, config.Metrics, options.Logger)
		if err != nil {
			return explainListen("--metrics", err)
		}
		defer web.Close()
		f.metrics = web.Addr
	}
	var images []servedImage
	for _, arg := range args {
		name, path := parseExport(arg)
		image, openErr := f.openExport(command, arg, args, options)
		if openErr != nil {
			return openErr
		}
		defer func() { err = cmp.Or(closeImage(image, path), err) }()
		if err := config.Exports.Add(name, image); err != nil {
			return explainImage(path, err)
		}
		images = append(images, servedImage{image, name, path})
	}
	return runServer(command.Context(), config, func(s *server.Server) {
		banner{command.OutOrStdout(), s, config.Core, f.metrics}.print(images)
	})
}

// runServer serves until the context ends.
func runServer(ctx context.Context, config server.Config, started func(*server.Server)) error {
	// go-nfs would print clients' names raw, and a line for each call that it does not know.
	nfs.Log.SetLevel(nfs.FatalLevel)
	s, err := server.Start(config)
	if err != nil {
		return explainListen("--listen", err)
	}
	setReady := func(ready bool) {
		if config.Metrics != nil {
			config.Metrics.SetReady(ready)
		}
	}
	setReady(true)
	started(s)
	<-ctx.Done()
	setReady(false)

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	if err = s.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("stopped with calls unanswered after %v; their clients will send them again", stopTimeout)
	}
	return err
}

func serveHTTP(address string, m *metrics.Metrics, logger *slog.Logger) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	web := &http.Server{
		Addr: listener.Addr().String(), Handler: m.Handler(),
		ReadTimeout: httpTimeout, WriteTimeout: httpTimeout,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			logger.Error("metrics are no longer served", "error", err)
		}
	}()
	return web, nil
}
