package lab

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// console is a machine's serial line. Its methods fail the test if the machine stops answering.
type console struct {
	t        testing.TB
	keyboard io.Writer
	pipe     *os.File
	screen   *bufio.Reader
}

// startConsole starts a machine whose serial line is its standard input and output.
func startConsole(t testing.TB, machine *exec.Cmd) *console {
	t.Helper()
	keyboard, err := machine.StdinPipe()
	testenv.Check(t, err)
	pipe, machineEnd, err := os.Pipe()
	testenv.Check(t, err)
	defer machineEnd.Close()
	machine.Stdout, machine.Stderr = machineEnd, machineEnd
	testenv.Check(t, machine.Start())
	t.Cleanup(func() {
		_ = machine.Process.Kill()
		_ = machine.Wait()
		_ = pipe.Close()
	})
	return &console{t: t, keyboard: keyboard, pipe: pipe, screen: bufio.NewReader(pipe)}
}

// until returns what the machine prints before the marker.
func (c *console) until(marker string) string {
	c.t.Helper()
	testenv.Check(c.t, c.pipe.SetReadDeadline(time.Now().Add(defaultTimeout)))
	var seen []byte
	for !bytes.HasSuffix(seen, []byte(marker)) {
		next, err := c.screen.ReadByte()
		if err != nil {
			c.t.Fatalf("waiting for %q on the console: %v, after:\n%s", marker, err, tail(string(seen)))
		}
		seen = append(seen, next)
	}
	return string(seen[:len(seen)-len(marker)])
}

func (c *console) press(keys string) {
	c.t.Helper()
	_, err := io.WriteString(c.keyboard, keys)
	testenv.Check(c.t, err)
}

// typeLine waits for each key's echo, as the serial port has little room for keys typed ahead.
func (c *console) typeLine(line string) {
	c.t.Helper()
	for _, key := range line + "\n" {
		c.press(string(key))
		c.until(string(key))
	}
}
