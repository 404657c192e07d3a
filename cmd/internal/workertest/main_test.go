package workertest

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/barnum/barnum/cmd/internal/cli"
	"github.com/barnum/barnum/hooks"
)

// TestMain makes the test binary stand in for the program that it is started as.
func TestMain(m *testing.M) {
	if exit, handled := hooks.Main(os.Args); handled {
		os.Exit(exit)
	}
	if os.Getenv(parentVariable) == strconv.Itoa(os.Getppid()) {
		go dieWith(os.Getppid())
	}
	switch filepath.Base(os.Args[0]) {
	case "barnum":
		os.Exit(cli.Main(os.Args))
	case "nats-server":
		if err := serveNATS(os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	// These tests mostly wait, so more of them than there are cores can run at once.
	_ = flag.Set("test.parallel", "6")
	os.Exit(m.Run())
}

// parentVariable holds the id of the process that runs the tests.
const parentVariable = "WORKERTEST_PARENT"

// dieWith leaves no server or worker behind when the tests end without their cleanup.
func dieWith(parent int) {
	for os.Getppid() == parent {
		time.Sleep(time.Second)
	}
	os.Exit(1)
}

func serveNATS(args []string) error {
	options, err := server.ConfigureOptions(flag.NewFlagSet("nats-server", flag.ExitOnError), args, nil, nil, nil)
	if err != nil {
		return err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	return nil
}
