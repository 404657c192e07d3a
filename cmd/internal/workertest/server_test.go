package workertest

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

type natsServer struct {
	*process
	dir, host string
	client    jetstream.JetStream
}

const withJetStream = "jetstream { store_dir: store }\n"

func startServer(t testing.TB, config string) *natsServer {
	t.Helper()
	s := &natsServer{dir: t.TempDir()}
	check(t, os.WriteFile(filepath.Join(s.dir, "conf"), []byte(config), 0o600))
	s.listen(t)
	return s
}

var listening = regexp.MustCompile(`client connections on (127\.0\.0\.1:\d+)`)

func (s *natsServer) listen(t testing.TB) {
	t.Helper()
	s.client = nil
	s.process = start(t, os.Getenv("BARNUM_TEST_NATS_SERVER"), s.dir, nil, "nats-server", "-c", "conf", "-a", "127.0.0.1", "-p", "-1")
	s.host = listening.FindStringSubmatch(s.says("Server is ready").said())[1]
}

// restart comes back on another port, to which a wire must be led.
func (s *natsServer) restart() { s.listen(s.t) }

func (s *natsServer) url() string { return "nats://" + s.host }

// connect gives a test its own way to the server.
func (s *natsServer) connect() jetstream.JetStream {
	if s.client == nil {
		conn := must(nats.Connect(s.url(), nats.Timeout(patience), nats.NoReconnect()))
		s.t.Cleanup(conn.Close)
		s.client = must(jetstream.New(conn, jetstream.WithDefaultTimeout(patience)))
	}
	return s.client
}

// listenTo returns once the server knows of the subscription.
func (s *natsServer) listenTo(subject string) *nats.Subscription {
	conn := s.connect().Conn()
	sub := must(conn.SubscribeSync(subject))
	check(s.t, conn.FlushTimeout(patience))
	return sub
}

// holdings lists each stream with the number of its messages.
func (s *natsServer) holdings() (list []string) {
	streams := s.connect().ListStreams(s.t.Context())
	for info := range streams.Info() {
		list = append(list, fmt.Sprint(info.Config.Name, " ", info.State.Msgs))
	}
	check(s.t, streams.Err())
	slices.Sort(list)
	return list
}

// wire is a way to a server that a test can cut. It keeps its port when the
// server is down, so that no client can ever reach another test's server there.
type wire struct {
	listener net.Listener

	mu     sync.Mutex
	target string
	open   []net.Conn
	// divert, until it has been used once, sends a request to the subject "lost".
	divert atomic.Pointer[string]
}

func newWire(t testing.TB, target string) *wire {
	w := &wire{listener: must(net.Listen("tcp", "127.0.0.1:0")), target: target}
	t.Cleanup(func() {
		w.listener.Close()
		w.cut()
	})
	go func() {
		for {
			client, err := w.listener.Accept()
			if err != nil {
				return
			}
			w.join(client)
		}
	}()
	return w
}

func (w *wire) url() string { return "nats://" + w.listener.Addr().String() }

func (w *wire) join(client net.Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.target == "" {
		client.Close()
		return
	}
	server, err := net.Dial("tcp", w.target)
	if err != nil {
		client.Close()
		return
	}
	w.open = append(w.open, client, server)
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		go func() {
			_, _ = io.Copy(diverting{ends[0], w}, ends[1]) // either end may go at any time
			ends[0].Close()
		}()
	}
}

type diverting struct {
	io.Writer
	wire *wire
}

func (d diverting) Write(p []byte) (int, error) {
	if subject := d.wire.divert.Load(); subject != nil && bytes.Contains(p, []byte(*subject)) && d.wire.divert.CompareAndSwap(subject, nil) {
		_, err := d.Writer.Write(bytes.Replace(p, []byte(*subject), []byte("lost"), 1))
		return len(p), err
	}
	return d.Writer.Write(p)
}

func (w *wire) cut() { w.lead("") }

// lead drops every connection, and sends new ones to target.
func (w *wire) lead(target string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, conn := range w.open {
		conn.Close()
	}
	w.open, w.target = nil, target
}

// kill lets nothing new through to a port that the server is about to give up.
func (w *wire) kill(s *natsServer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.target = ""
	s.kill()
}
