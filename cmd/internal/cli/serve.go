package cli

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/cmd/internal/web"
	"github.com/barnum/barnum/queue"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "see and steer runs from a browser, or over HTTP",
		Description: "Prints a link that signs you in. The API takes the token in that link, and $BARNUM_TOKEN if it is set.\n" +
			"Whoever has a token can run commands as you.\n\n" +
			"Examples:\n  barnum serve\n  barnum serve --listen 127.0.0.1:8080",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "listen", Value: "127.0.0.1:7420", Usage: "listen on `HOST:PORT`; port 0 picks a free one"},
			&cli.StringSliceFlag{Name: "allow-host", Usage: "also answer to the host `NAME`, as behind a proxy"},
		},
		Action: serve,
	}
}

// tokenKey finds $BARNUM_TOKEN in a context, since Main takes it out of the environment.
type tokenKey struct{}

func serve(c *cli.Context) error {
	// The link has a token of its own, so that the user's is never printed.
	linkToken := rand.Text()
	server := web.Server{Tokens: []string{linkToken}, Hosts: c.StringSlice("allow-host")}
	if token := c.Context.Value(tokenKey{}).(string); token != "" {
		server.Tokens = append(server.Tokens, token)
	}
	host, _, err := net.SplitHostPort(c.String("listen"))
	if err != nil {
		return usageError("--listen takes HOST:PORT, such as 127.0.0.1:7420, not %q", c.String("listen"))
	}
	server.Hosts = append(server.Hosts, host)
	if server.Service, server.Launcher, err = serviceAndLauncher(c); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(c.Context, syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	listener, err := net.Listen("tcp", c.String("listen"))
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	address := listener.Addr().(*net.TCPAddr)
	if !address.IP.IsLoopback() {
		fmt.Fprintln(os.Stderr, "warning: other machines can reach this address, and HTTP shows the token to the network; prefer an SSH tunnel")
	}
	if address.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	fmt.Fprintf(os.Stderr, "Serving the runs in %s. Open this link to sign in; Ctrl-C leaves the runs running.\n", human.Line(server.Service.StateDir()))
	// A browser sends no fragment, so the token reaches no proxy's log.
	fmt.Printf("http://%s/#token=%s\n", net.JoinHostPort(host, strconv.Itoa(address.Port)), linkToken)
	return server.Serve(ctx, listener)
}

func serviceAndLauncher(c *cli.Context) (*queue.Service, *launch.Launcher, error) {
	if err := atMostArguments(c, 0); err != nil {
		return nil, nil, err
	}
	s, err := service(c)
	if err != nil {
		return nil, nil, err
	}
	launcher, err := launch.New(s, c.String("root"))
	return s, launcher, err
}
