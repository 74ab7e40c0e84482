package server_test

import (
	"context"
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server"
)

func Example() {
	image, err := adapter.Open("../adapter/testdata/card.img", adapter.Options{})
	if err != nil {
		log.Fatal(err)
	}
	var exports adapter.Exports
	if err := exports.Add("card", image); err != nil {
		log.Fatal(err)
	}
	s, err := server.Start(server.Config{Exports: &exports, Address: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	for _, x := range exports.List() {
		fmt.Println(s.Addrs()[0].Addr(), x.Path())
	}
	fmt.Println(s.Shutdown(context.Background()), image.Close())
	// Output:
	// 127.0.0.1 /card
	// 127.0.0.1 /card/p1
	// 127.0.0.1 /card/p2
	// <nil> <nil>
}
