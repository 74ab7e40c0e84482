package auth

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/rules"
)

// localRules hold for an export that has no others. Under them the serving user is as good as root.
var localRules = []access.Rule{
	{Clients: netip.MustParsePrefix("127.0.0.0/8"), NoRootSquash: true},
	{Clients: netip.MustParsePrefix("::1/128"), NoRootSquash: true},
}

func isLocal(rule *access.Rule) bool { return rule == &localRules[0] || rule == &localRules[1] }

// Rules says who may use each export. It does not change once an authorizer has it.
type Rules struct {
	All      []access.Rule
	ByExport map[string][]access.Rule
}

// of returns an export's rules, in two lists of which the first has precedence.
func (r *Rules) of(export string) (own, shared []access.Rule) {
	own, listed := r.ByExport[export]
	if !listed && len(r.All) == 0 {
		return nil, localRules
	}
	return own, r.All
}

func (r *Rules) match(export string, address netip.Addr) *access.Rule {
	own, shared := r.of(export)
	if rule := rules.Match(own, address); rule != nil {
		return rule
	}
	return rules.Match(shared, address)
}

// Demotes reports whether a client that may only read has lost the right to write locks that it had under
// earlier rules. It had that if it could write, or if nobody could.
func (r *Rules) Demotes(earlier *Rules, address netip.Addr, export string) bool {
	was, is := earlier.match(export, address), r.match(export, address)
	return was != nil && is != nil && is.ReadOnly && (!was.ReadOnly || r.hasWriters(export) && !earlier.hasWriters(export))
}

func (r *Rules) hasWriters(export string) bool {
	return slices.ContainsFunc(slices.Concat(r.of(export)), func(rule access.Rule) bool { return !rule.ReadOnly })
}

func (r *Rules) omits(x *adapter.Export) bool {
	_, listed := r.ByExport[NameIn(x.Path())]
	return !listed
}

func (r *Rules) clients(export string) []string {
	var clients []string
	for _, rule := range slices.Concat(r.of(export)) {
		if name := rule.Client(); !slices.Contains(clients, name) {
			clients = append(clients, name)
		}
	}
	return clients
}

// remedy says where to write a rule.
func (r *Rules) remedy(export, rule string) string {
	switch _, listed := r.ByExport[export]; {
	case listed:
		return fmt.Sprintf("%s on the line for /%s in the exports file", rule, export)
	case len(r.ByExport) > 0 && export == AnyExport:
		return rule + " in the exports file"
	case strings.Contains(rule, "("):
		return fmt.Sprintf("--allow '%s'", rule)
	}
	return "--allow " + rule
}
