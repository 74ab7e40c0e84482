// Package access describes who may use a server, in the terms of exports(5).
package access

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// Nobody is the id that squashed callers get by default.
const Nobody = 65534

// Rule admits some clients. Get one from [Parse], which fills in the defaults.
type Rule struct {
	// Clients is a network or one address. The zero value is everyone, unless Host is set.
	Clients netip.Prefix
	// Host is a host name. Such a rule matches nobody until [Resolve] has filled in Clients.
	Host string
	// ReadOnly is the option ro. Without it, a client may write whatever is served writable.
	ReadOnly bool
	// NoRootSquash lets a client's root act as root.
	NoRootSquash bool
	// AllSquash makes every user anonymous.
	AllSquash bool
	AnonUID   volume.UID
	AnonGID   volume.GID
	// Insecure admits calls from ports above 1023, which any user of the client can make.
	Insecure bool
	// InsecureLocks grants locks without asking whether the user may read the file.
	InsecureLocks bool
}

// ErrUnknownOption is wrapped by the error for an option that is not a client's.
var ErrUnknownOption = errors.New("unknown option")

// Parse reads CLIENT or CLIENT(option,...), where CLIENT is an address, a network, a host name
// or "*".
func Parse(text string) (Rule, error) {
	rule := Rule{AnonUID: Nobody, AnonGID: Nobody}
	client, options, hasOptions := strings.Cut(strings.TrimSpace(text), "(")
	if client != strings.TrimSpace(client) || client == "" && hasOptions {
		return Rule{}, errors.New(`"(" must follow the client with no space, or exports(5) would give the options to everyone; write CLIENT(options)`)
	}
	var err error
	if rule.Clients, rule.Host, err = parseClient(client); err != nil || !hasOptions {
		return rule, err
	}
	options, closed := strings.CutSuffix(options, ")")
	if !closed {
		return Rule{}, errors.New(`the options must end with ")"; give one client to a rule`)
	}
	for option := range strings.SplitSeq(options, ",") {
		if err := rule.Set(strings.TrimSpace(option)); err != nil {
			return Rule{}, err
		}
	}
	return rule, nil
}

// Set applies one option, such as "ro" or "anonuid=1000".
func (r *Rule) Set(option string) (err error) {
	switch name, value, _ := strings.Cut(option, "="); {
	case option == "ro", option == "rw":
		r.ReadOnly = option == "ro"
	case option == "root_squash", option == "no_root_squash":
		r.NoRootSquash = option == "no_root_squash"
	case option == "all_squash", option == "no_all_squash":
		r.AllSquash = option == "all_squash"
	case option == "secure", option == "insecure":
		r.Insecure = option == "insecure"
	case option == "secure_locks", option == "auth_nlm", option == "insecure_locks", option == "no_auth_nlm":
		r.InsecureLocks = option == "insecure_locks" || option == "no_auth_nlm"
	case name == "anonuid":
		r.AnonUID, err = parseID[volume.UID](name, value)
	case name == "anongid":
		r.AnonGID, err = parseID[volume.GID](name, value)
	case !alreadyTrue[option]:
		err = fmt.Errorf("%w %q; use ro, rw, root_squash, no_root_squash, all_squash, no_all_squash, anonuid=N, anongid=N, secure, insecure or insecure_locks", ErrUnknownOption, option)
	}
	return err
}

// alreadyTrue holds the options that people copy from /etc/exports, and that ask for nothing that the
// server does not do anyway.
var alreadyTrue = map[string]bool{
	"": true, "sync": true, "async": true, "wdelay": true, "no_wdelay": true,
	"no_subtree_check": true, "crossmnt": true, "nohide": true, "sec=sys": true,
}

func parseID[ID ~uint32](name, text string) (ID, error) {
	// Some systems write nobody as -2.
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < -2 || id >= 1<<32 {
		return 0, fmt.Errorf("%s needs a numeric id, such as %s=1000, not %q", name, name, text)
	}
	return ID(id), nil
}

// Client spells the rule's clients as [Parse] reads them.
func (r Rule) Client() string {
	switch {
	case r.Host != "":
		return r.Host
	case !r.Clients.IsValid():
		return "*"
	case r.Clients.IsSingleIP():
		return r.Clients.Addr().String()
	}
	return r.Clients.String()
}

// Match picks the rule for an address as exports(5) does: one for that very host, else the first
// network that holds it, else the first for everyone. It returns nil for a stranger.
func Match(rules []Rule, address netip.Addr) *Rule {
	address = address.Unmap().WithZone("")
	var network, everyone *Rule
	for i := len(rules) - 1; i >= 0; i-- {
		switch rule := &rules[i]; {
		case !rule.Clients.IsValid() && rule.Host == "":
			everyone = rule
		case !rule.Clients.Contains(address):
		case rule.Clients.IsSingleIP() || network == nil || !network.Clients.IsSingleIP():
			network = rule
		}
	}
	if network != nil {
		return network
	}
	return everyone
}
