package main

import (
	_ "embed"
	"fmt"

	"github.com/spf13/cobra"
)

// addBuiltins adds cobra's help and completion commands. Left alone, they answer an unknown word with
// help and success, which a script would then install as its completions.
func addBuiltins(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, command := range root.Commands() {
		switch command.Name() {
		case "help":
			command.Args = func(_ *cobra.Command, topic []string) error {
				if _, _, err := root.Find(topic); err != nil {
					return usageError(root, err)
				}
				return nil
			}
		case "completion":
			command.Args = cobra.ArbitraryArgs
			command.RunE = func(*cobra.Command, []string) error {
				return usageError(command, fmt.Errorf("%s takes one of bash, zsh, fish and powershell", command.Name()))
			}
			extendBashScript(command)
		}
	}
}

//go:embed complete.bash
var bashAdditions string

// extendBashScript adds what paths in an image need to cobra's script.
func extendBashScript(completion *cobra.Command) {
	for _, shell := range completion.Commands() {
		if shell.Name() == "bash" {
			shell.PostRunE = func(command *cobra.Command, _ []string) error {
				_, err := fmt.Fprint(command.OutOrStdout(), bashAdditions)
				return err
			}
		}
	}
}
