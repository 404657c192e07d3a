package socket

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnOrderThatEndsTheRunGetsItsReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := net.Pipe()
		ctx, endRun := context.WithCancel(t.Context())
		go answerOne(ctx, server, func(order string) *string {
			endRun()
			time.Sleep(time.Minute)
			return &order
		})
		var reply string
		if err := errors.Join(Send(client, "stop"), json.NewDecoder(client).Decode(&reply)); err != nil || reply != "stop" {
			t.Errorf("got %q, %v", reply, err)
		}
	})
}

func TestAStalledClientDoesNotOutlastTheRun(t *testing.T) {
	for _, asks := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			client, server := net.Pipe()
			if asks {
				go func() { _ = Send(client, "status") }()
			}
			ctx, endRun := context.WithCancel(t.Context())
			endRun()
			// The bubble fails the test if this blocks for good.
			answerOne(ctx, server, func(request string) *string { return &request })
			if _, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
				t.Errorf("the connection is not closed: %v", err)
			}
		})
	}
}
