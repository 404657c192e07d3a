// Package socket carries one JSON request and its reply on each connection to a Unix socket.
package socket

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// Ask sends a request, and reads the answer into reply.
func Ask(ctx context.Context, path string, timeout time.Duration, request, reply any) error {
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(ctx, "unix", path)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := errors.Join(conn.SetDeadline(time.Now().Add(timeout)), Send(conn, request)); err != nil {
		return err
	}
	return json.NewDecoder(conn).Decode(reply)
}

// Send writes one message. It does not escape HTML, so that users' values stay as they are.
func Send(w io.Writer, message any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(message)
}

// Serve answers requests until the function that it returns is called. A nil
// answer closes the connection with no reply.
func Serve[Request, Reply any](listener net.Listener, answer func(Request) *Reply) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var handlers sync.WaitGroup
	handlers.Go(func() {
		for ctx.Err() == nil {
			conn, err := listener.Accept()
			if err == nil {
				handlers.Go(func() { answerOne(ctx, conn, answer) })
			} else if !errors.Is(err, net.ErrClosed) {
				// File descriptors may have run out for a moment.
				time.Sleep(5 * time.Millisecond)
			}
		}
	})
	return func() {
		cancel()
		_ = listener.Close()
		handlers.Wait()
	}
}

func answerOne[Request, Reply any](ctx context.Context, conn net.Conn, answer func(Request) *Reply) {
	defer conn.Close()
	// A client that stalls must not keep the run from ending.
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond)) })()
	var request Request
	if json.NewDecoder(conn).Decode(&request) != nil {
		return
	}
	if reply := answer(request); reply != nil {
		// The time starts only now, since the order may be what ended the run.
		defer context.AfterFunc(ctx, func() { _ = conn.SetWriteDeadline(time.Now().Add(time.Second)) })()
		_ = Send(conn, reply)
	}
}
