package adapter_test

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestMain(m *testing.M) { testenv.RunWithOwnState(m) }
