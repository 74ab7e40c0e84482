package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/control"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/driveset"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/statuspage"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
)

const httpTimeout = 30 * time.Second

func (s *service) serveHTTP(web *http.Server, listener net.Listener) {
	web.ReadHeaderTimeout, web.ErrorLog = httpTimeout, slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn)
	go func() {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.config.Logger.Error("no longer listening", "address", listener.Addr(), "error", err)
		}
	}()
}

// serveWeb starts before the exports are open, so that /readyz can say so.
func (s *service) serveWeb(address string) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	routes, page := http.NewServeMux(), statuspage.Handler(func(host string) report.Server { return s.reporter.Report(host) })
	page = statuspage.GuardLoopback(page, address, listener.Addr())
	for _, route := range []string{"/metrics", "/healthz", "/readyz"} {
		routes.Handle(route, s.config.Metrics.Handler())
	}
	routes.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-s.ready:
			page.ServeHTTP(w, r)
		default:
			w.Header().Set("Refresh", "2")
			http.Error(w, "imgnfs is still opening its images", http.StatusServiceUnavailable)
		}
	})
	web := &http.Server{Addr: listener.Addr().String(), Handler: routes, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout}
	s.serveHTTP(web, listener)
	return web, nil
}

// serveControl does without a socket if there is nowhere to put the default one.
func (s *service) serveControl(path string) (io.Closer, error) {
	web := &http.Server{Handler: control.Handler(s)}
	if path == "off" {
		return web, nil
	}
	switch listener, err := control.Listen(path); {
	case err == nil:
		s.serveHTTP(web, listener)
		return controlSocket{web, listener}, nil
	case path != "":
		return nil, fmt.Errorf("--control: %w; choose another path", err)
	default:
		s.config.Logger.Warn("status, eject and reload cannot reach this server; give --control a path, or off", "cause", err)
		return web, nil
	}
}

// controlSocket removes its socket even if the goroutine that serves it has not started yet.
type controlSocket struct {
	web      *http.Server
	listener net.Listener
}

func (c controlSocket) Close() error {
	_ = c.web.Close()
	_ = c.listener.Close()
	return nil
}

func (s *service) Status(context.Context) (report.Server, error) { return s.reporter.Report(""), nil }

func (s *service) drive(name string) (*adapter.Drive, error) {
	if drive := s.drives.Drive(name); drive != nil {
		return drive, nil
	}
	return nil, fmt.Errorf("there is no export %q; 'imgnfs status' lists them", name)
}

func (s *service) Eject(ctx context.Context, name string) error {
	drive, err := s.drive(name)
	if err != nil {
		return err
	}
	switch err := drive.Eject(ctx); {
	case errors.Is(err, adapter.ErrNoCard):
		return fmt.Errorf("/%s: %w", name, err)
	case errors.Is(err, disk.ErrMounted), errors.Is(err, disk.ErrBusy):
		return explainImage(drive.Path(), err)
	case filewatch.IsChange(err):
		return explainClose(drive.Path(), err)
	case err != nil:
		first, _, _ := strings.Cut(err.Error(), "\n")
		return fmt.Errorf("/%s was released, but is not whole: %s; let this server have it again before it is used elsewhere", name, first)
	}
	s.config.Logger.Info("ejected", "export", "/"+name)
	return nil
}

func (s *service) Uneject(ctx context.Context, name string) error {
	drive, err := s.drive(name)
	if err != nil {
		return err
	}
	if err = drive.Uneject(ctx); errors.Is(err, adapter.ErrNoCard) {
		return fmt.Errorf("/%s: %w; the next one will be served when it is put in", name, err)
	} else if err != nil {
		return explainImage(drive.Path(), err)
	}
	return nil
}

func (s *service) Reload(ctx context.Context) (err error) {
	if s.drives.File == "" {
		return errors.New("the server has no file to reload; start it with --exports")
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.notifyReloading()
	defer func() {
		if s.config.Metrics != nil {
			s.config.Metrics.ObserveReload(err)
		}
		s.notifyReady(err)
	}()
	// Rules must be put back even if whoever asked has gone.
	err = s.drives.Reload(ctx, func(rules driveset.Rules) error { return s.server.SetRules(context.WithoutCancel(ctx), nil, rules) })
	switch {
	case err == nil:
		s.config.Logger.Info("reloaded the exports", "file", s.drives.File)
		return nil
	case !errors.Is(err, driveset.ErrApplied) && !errors.Is(err, driveset.ErrLost):
		err = fmt.Errorf("%w; the old exports and rules stay", err)
	}
	s.config.Logger.Error("reloading failed", "error", err)
	return err
}
