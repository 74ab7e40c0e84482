package adapter_test

import (
	"fmt"
	"log"
	"net"

	"github.com/go-git/go-billy/v5/util"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
)

func Example() {
	image, err := adapter.Open("testdata/card.img", adapter.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer image.Close()
	tree, err := image.Filesystem()
	if err != nil {
		panic(err)
	}
	text, err := util.ReadFile(tree, "/p2/etc/hostname")
	fmt.Printf("%q %v\n", text, err)
	// Output: "board\n" <nil>
}

// Any go-nfs program can serve an image. It serves whoever reaches the listener.
func ExampleExports_Handler() {
	image, err := adapter.Open("testdata/card.img", adapter.Options{})
	if err != nil {
		log.Fatal(err)
	}
	var exports adapter.Exports
	if err := exports.Add("card", image); err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:2049")
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(nfs.Serve(listener, exports.Handler(adapter.Caller{})))
}
