package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/exportsfile"
)

// plan checks the address, the rules and the paths, and returns the exports of the file.
func (s *service) plan(ctx context.Context, images []argument, ownRules []access.Rule) (listed []exportsfile.Export, err error) {
	config := s.config
	if s.drives.File != "" {
		if listed, err = s.drives.Read(ctx); err != nil {
			return nil, err
		}
		config.ExportRules = exportsfile.Rules(listed)
	}
	for _, x := range listed {
		if err := (argument{x.Name, x.Image, s.drives.OptionsFor(x)}).check(); err != nil {
			return nil, s.drives.AtLine(x, err)
		}
	}
	for _, image := range images {
		if err := image.check(); err != nil {
			return nil, err
		}
		if len(ownRules) > 0 {
			config.ExportRules[image.name] = ownRules
		}
	}
	if err := config.Check(ctx); err != nil {
		return nil, explainListen("--listen", err)
	}
	return listed, nil
}

// check lists what would be served. It looks into no image, so it can run beside a server that has them.
func (s *service) check(ctx context.Context, out io.Writer, images []argument, ownRules []access.Rule) error {
	listed, err := s.plan(ctx, images, ownRules)
	if err != nil {
		return err
	}
	var text strings.Builder
	var names []string
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	add := func(image argument, rules []access.Rule) error {
		if slices.Contains(names, image.name) {
			return explainImage(image.path, adapter.ErrNameTaken)
		}
		names = append(names, image.name)
		fmt.Fprintf(table, "/%s\t%s\t%s\n", printable.Text(image.name), printable.Text(imageurl.Redact(image.path)), describeClients(rules, image.options.Writable))
		return nil
	}
	for _, image := range images {
		if err := add(image, slices.Concat(ownRules, s.config.Allow)); err != nil {
			return err
		}
	}
	for _, x := range listed {
		if err := add(argument{x.Name, x.Image, s.drives.OptionsFor(x)}, x.Rules); err != nil {
			return s.drives.AtLine(x, err)
		}
	}
	_ = table.Flush()
	_, err = io.WriteString(out, text.String())
	return err
}

func (a argument) check() error {
	if err := adapter.Check(a.name, a.path, a.options); err != nil {
		return explainImage(a.path, err)
	}
	return nil
}

func describeClients(rules []access.Rule, writable bool) string {
	if len(rules) == 0 {
		return "this host (" + report.Access(writable) + ")"
	}
	var clients []string
	for _, rule := range rules {
		clients = append(clients, rule.Client()+" ("+report.Access(writable && !rule.ReadOnly)+")")
	}
	return printable.Text(strings.Join(clients, ", "))
}
