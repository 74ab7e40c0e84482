package main

import (
	"encoding/json"
	"io"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
)

func infoCommand() *cobra.Command {
	var flags imageFlags
	var asJSON bool
	command := &cobra.Command{
		Use:     "info IMAGE",
		Short:   "Show an image's partitions, file systems, labels and free space",
		Example: "  imgnfs info raspios.img\n  imgnfs info --json /dev/sdb",
		Args:    needs("one image or device", 1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.optionsFor(command, args[0])
			if err != nil {
				return err
			}
			image, err := openImage(command, args[0], options)
			if err != nil {
				return err
			}
			defer image.Close()
			if asJSON {
				return printJSON(command.OutOrStdout(), report.OnImage(args[0], image))
			}
			return report.OnImage(args[0], image).Print(command.OutOrStdout(), report.Notes(args[0], image))
		},
	}
	flags.register(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func printJSON[T report.Image | report.Server](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
