// Package access describes who may use a server, in the terms of exports(5).
//
// A client gets the rule for its own address or name, else the first network that holds it, else the
// first rule for everyone.
package access

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// nobody is the default anonymous id.
const nobody = 65534

// Rule admits some clients. The zero value of each option is its default. Rules are comparable.
type Rule struct {
	// Clients is a network or one address. The zero value is everyone, unless Host is set.
	Clients netip.Prefix
	// Host is a host name. If Clients is zero, the server looks it up when it is given the rule.
	Host string
	// ReadOnly is the option ro. Without it, a client may write whatever is served writable.
	ReadOnly bool
	// NoRootSquash lets a client's root act as root.
	NoRootSquash bool
	// AllSquash makes every user anonymous.
	AllSquash bool
	// Insecure admits calls from ports above 1023, which any user of the client can make.
	Insecure bool
	// InsecureLocks grants locks without asking whether the user may read the file.
	InsecureLocks bool
	// Normalize lets a name that is not found stand for the same text in another Unicode normal form, and
	// NoNormalize forbids that. With neither, only a server on macOS does so, for its own host.
	Normalize, NoNormalize bool

	// These are the ids XOR nobody, so that a rule written as a literal does not squash root to root.
	anonUID volume.UID
	anonGID volume.GID
}

// Anonymous returns the ids of squashed callers. They are 65534 until [Rule.Set] is given anonuid=N
// or anongid=N.
func (r Rule) Anonymous() (volume.UID, volume.GID) { return r.anonUID ^ nobody, r.anonGID ^ nobody }

// ErrUnknownOption is wrapped by the error for an option that is not a client's.
var ErrUnknownOption = errors.New("unknown option")

// Parse reads CLIENT or CLIENT(option,...), where CLIENT is an address, a network, a host name
// or "*".
func Parse(text string) (Rule, error) {
	var rule Rule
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
	case option == "normalize", option == "no_normalize":
		r.Normalize, r.NoNormalize = option == "normalize", option == "no_normalize"
	case name == "fsid" && value != "":
		// Handles and fsids come from the export's name and its volume, and are stable without it.
	case name == "anonuid":
		err = setAnonymous(&r.anonUID, name, value)
	case name == "anongid":
		err = setAnonymous(&r.anonGID, name, value)
	case !alreadyTrue[option]:
		err = fmt.Errorf("%w %q; use ro, rw, root_squash, no_root_squash, all_squash, no_all_squash, anonuid=N, anongid=N, secure, insecure, insecure_locks, normalize or no_normalize", ErrUnknownOption, option)
	}
	return err
}

// alreadyTrue holds the options that people copy from /etc/exports, and that ask for nothing that the
// server does not do anyway.
var alreadyTrue = map[string]bool{
	"": true, "sync": true, "async": true, "wdelay": true, "no_wdelay": true,
	"no_subtree_check": true, "crossmnt": true, "nohide": true, "sec=sys": true,
}

func setAnonymous[ID ~uint32](field *ID, name, text string) error {
	// Some systems write nobody as -2.
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < -2 || id >= 1<<32 {
		return fmt.Errorf("%s needs a numeric id, such as %s=1000, not %q", name, name, text)
	}
	*field = ID(id) ^ nobody
	return nil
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
