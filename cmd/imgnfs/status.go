package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/control"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// statusTimeout is ample, since a status waits for no disk.
const statusTimeout = 30 * time.Second

// controlFlag names a server's socket.
type controlFlag string

func (f *controlFlag) register(command *cobra.Command) {
	command.Flags().StringVar((*string)(f), "control", "", "the server's `socket`, if it was given one or there are several")
}

// runningServer is one that has answered.
type runningServer struct {
	control.Client
	status report.Server
}

// servers returns at least one.
func (f controlFlag) servers(ctx context.Context) (found []runningServer, err error) {
	paths := []string{string(f)}
	if f == "" {
		paths = control.Find()
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	for _, path := range paths {
		status, failure := control.Client(path).Status(ctx)
		if err = cmp.Or(err, failure); failure == nil {
			found = append(found, runningServer{control.Client(path), status})
		}
	}
	switch {
	case len(found) > 0:
		return found, nil
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w; run this as the user who runs the server, or as root", err)
	case err != nil:
		return nil, fmt.Errorf("%w; check that it is running, and the path", err)
	}
	return nil, errors.New("no running server was found; run this as the user who runs it, or name its socket with --control")
}

func onlyOne(servers []runningServer) (control.Client, error) {
	if len(servers) == 1 {
		return servers[0].Client, nil
	}
	var choices []string
	for _, s := range servers {
		choices = append(choices, fmt.Sprintf("%s (%v)", string(s.Client), s.status.Listen))
	}
	return "", fmt.Errorf("several servers fit; choose one with --control: %s", strings.Join(choices, ", "))
}

func statusCommand() *cobra.Command {
	var socket controlFlag
	var asJSON bool
	command := &cobra.Command{
		Use:     "status",
		Short:   "Show a running server's exports, clients and locks",
		Example: "  imgnfs status\n  imgnfs status --json",
		Args:    needs("no arguments", 0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			servers, err := socket.servers(command.Context())
			for i, s := range servers {
				if asJSON {
					err = cmp.Or(err, printJSON(command.OutOrStdout(), s.status))
					continue
				}
				if i > 0 {
					fmt.Fprintln(command.OutOrStdout())
				}
				err = cmp.Or(err, s.status.Print(command.OutOrStdout()))
			}
			return err
		},
	}
	socket.register(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON, one object for each server")
	return command
}

// serverOf finds the one server that has an export.
func (f controlFlag) serverOf(ctx context.Context, name string) (control.Client, error) {
	servers, err := f.servers(ctx)
	if err != nil {
		return "", err
	}
	first := servers[0].Client
	servers = slices.DeleteFunc(servers, func(s runningServer) bool {
		return !slices.ContainsFunc(s.status.Exports, func(x report.Export) bool { return x.Name == name })
	})
	if len(servers) == 0 {
		return first, nil // It will say that it has no such export.
	}
	return onlyOne(servers)
}

func ejectCommand() *cobra.Command {
	var socket controlFlag
	var undo bool
	command := &cobra.Command{
		Use:   "eject NAME",
		Short: "Flush and release a card, so that it is safe to pull",
		Long: `Make a running server flush and release a card or an image, so that it is safe to pull, flash or
check. The next card that is put in is served. Data that a client has not sent yet is not saved.

--undo also resumes writing to an image that another program has changed.`,
		Example: "  imgnfs eject card\n  imgnfs eject --undo card",
		Args:    needs("the name of one export", 1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			name := strings.Trim(args[0], "/")
			server, err := socket.serverOf(command.Context(), name)
			act, outcome := server.Eject, "is flushed and released: it is safe to pull"
			if undo {
				act, outcome = server.Uneject, "is being served"
			}
			if err == nil {
				err = act(command.Context(), name)
			}
			if err == nil {
				fmt.Fprintf(command.OutOrStdout(), "/%s %s\n", printable.Text(name), outcome)
			}
			return err
		},
	}
	socket.register(command)
	command.Flags().BoolVar(&undo, "undo", false, "serve the ejected card or image again")
	return command
}

func reloadCommand() *cobra.Command {
	var socket controlFlag
	command := &cobra.Command{
		Use:     "reload",
		Short:   "Make a running server read its exports file again",
		Long:    "Make a running server read its exports file again, as SIGHUP does, and say how that went.",
		Example: "  imgnfs reload",
		Args:    needs("no arguments", 0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			servers, err := socket.servers(command.Context())
			if err != nil {
				return err
			}
			server, err := onlyOne(servers)
			if err != nil {
				return err
			}
			return server.Reload(command.Context())
		},
	}
	socket.register(command)
	return command
}
