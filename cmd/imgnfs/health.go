package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/adapter"
)

// healthCommand uses the control socket, which needs neither --metrics nor a place on the allow list.
func healthCommand() *cobra.Command {
	var socket controlFlag
	command := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if a running server is well, for a container's health check",
		Long: `Exit with 0 if a server is running, has opened its images, has no card or image that it cannot serve,
and has not stopped writing to an image because another program changed it.
A reader that is empty, unplugged or ejected is no fault.`,
		Example: "  imgnfs health",
		Args:    needs("no arguments", 0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			servers, err := socket.servers(command.Context())
			if err != nil {
				return err
			}
			for _, s := range servers {
				for _, x := range s.status.Exports {
					if x.Changed != "" && x.State != adapter.Ejected {
						return fmt.Errorf("/%s stopped writing, as %s; resume with 'imgnfs eject --undo %[1]s'", x.Name, x.Changed)
					}
					if x.State == adapter.Unusable {
						return fmt.Errorf("/%s: %s; replace it, or see 'imgnfs status'", x.Name, x.Detail)
					}
				}
			}
			_, err = fmt.Fprintln(command.OutOrStdout(), "healthy")
			return err
		},
	}
	socket.register(command)
	return command
}
