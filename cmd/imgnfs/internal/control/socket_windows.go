package control

import (
	"net"
	"os"

	"golang.org/x/sys/windows"
)

const errRefused = windows.WSAECONNREFUSED

// checkOwnFolder relies on the temporary folder, which is each user's own.
func checkOwnFolder(dir string) error {
	_, err := os.Stat(dir)
	return err
}

// listenPrivately gives the socket the access list of its folder.
func listenPrivately(path string) (net.Listener, error) { return net.Listen("unix", path) }
