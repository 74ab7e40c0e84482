package fog

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// ErrUntrusted is the fault of a store on a host that only the regeneration file names. It is not contacted.
var ErrUntrusted = errors.New("only the regeneration file names this host, so it is sent no keys; " +
	"if the file is yours, run 'imgnfs fog trust' on it, or set the endpoint in your AWS profile")

// needsTrust reports whether the location's author chose a host that would be sent the user's credentials.
func needsTrust(l store.Location) bool {
	if l.Kind == store.S3 {
		return l.Endpoint != "" && !l.EndpointIsConfigured()
	}
	// Windows logs in to the server of a UNC path. Any other folder is read only at names that are keyed hashes.
	return len(filepath.VolumeName(l.Path)) > len("C:")
}

// trustPath is for one store of one disk. A stranger cannot give a file that disk's folder without its key.
func trustPath(folder coding.Name, l store.Location) (string, error) {
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "imgnfs", "fog-trust", fmt.Sprintf("%v-%.16x", folder, sha256.Sum256([]byte(l.String())))), err
}

func checkTrust(folder coding.Name, l store.Location) error {
	if !needsTrust(l) {
		return nil
	}
	if path, err := trustPath(folder, l); err == nil {
		if _, err := os.Stat(path); err == nil {
			return nil
		}
	}
	return ErrUntrusted
}

// grantTrust reports whether the store needed it.
func grantTrust(folder coding.Name, url string) (bool, error) {
	l, err := parseStore(url)
	if err != nil || checkTrust(folder, l) == nil {
		return false, err
	}
	path, err := trustPath(folder, l)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = os.WriteFile(path, []byte(url+"\n"), 0o600)
	}
	if err != nil {
		return false, fmt.Errorf("it cannot be noted that you trust %s: %w; set XDG_CONFIG_HOME, or set the endpoint in your AWS profile", url, err)
	}
	return true, nil
}

// Trust lets this user's S3 keys go to the hosts that a regeneration file names, for that disk only, from now on.
// It returns the stores that needed it. [Put] and [Repair] do the same for the stores that they are given.
func Trust(path string) (stores []string, err error) {
	file, _, err := load(path)
	if err != nil {
		return nil, pathError("trust", path, err)
	}
	for _, s := range file.Stores {
		granted, err := grantTrust(file.Folder, s.URL)
		if err != nil {
			return stores, pathError("trust", path, err)
		}
		if granted {
			stores = append(stores, s.URL)
		}
	}
	return stores, nil
}
