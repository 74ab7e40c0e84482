package exportsfile_test

import (
	"context"
	"fmt"

	"github.com/imgnfs/imgnfs/server/exportsfile"
)

func ExampleParse() {
	exports, err := exportsfile.Parse(context.Background(), []byte(`
		raspios.img    192.168.1.0/24
		card=/dev/sdb  -codepage=850  192.168.1.0/24  192.168.1.7(rw)
	`), "/srv", nil)
	if err != nil {
		panic(err)
	}
	for _, e := range exports {
		fmt.Println(e.Name, len(e.Rules), e.Writable(), e.CodePage)
	}
	// Output:
	// raspios 1 false 0
	// card 2 true 850
}
