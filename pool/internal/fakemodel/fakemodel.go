// Package fakemodel is a model server for tests. It speaks just enough of the
// Anthropic, OpenAI and Gemini streaming APIs to lead a real agent CLI through
// a script.
package fakemodel

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// The tokens that every response says it used.
const (
	InputTokens  = 1000
	OutputTokens = 50
)

// Ending is why the model says that it stopped.
type Ending int

// The endings of a response.
const (
	// Natural is the ending that suits the content: a tool call or the end of the turn.
	Natural Ending = iota
	// EndOfTurn says so even after a tool call, as some providers do.
	EndOfTurn
	// Length is a response that was cut off at the output maximum.
	Length
	// Refusal is content that the provider will not give.
	Refusal
)

// Turn is one response. Exactly one of Text, Thought, Write, Shell, Subagent and Status is set.
type Turn struct {
	Text string
	// Thought is reasoning with no text after it. Only Gemini's dialect has it.
	Thought string
	// Write is the path of a file to create with Content, by the CLI's own tool.
	Write, Content string
	Shell          string
	// Subagent is the prompt of a subagent to start. Only Anthropic's dialect has it.
	Subagent string
	// Background asks Claude not to wait for the Shell or Subagent.
	Background bool
	Ending     Ending
	// Status refuses the request; 400 says that the context window is full.
	Status int
	// RetryAfter is that header of a refusal, and Body replaces its usual body.
	RetryAfter, Body string
	// Delay holds the response back.
	Delay time.Duration
}

// Script decides the response to request n, from 0.
type Script func(n int, body string) Turn

// InOrder gives these turns, and then the last for ever.
func InOrder(turns ...Turn) Script {
	return func(n int, _ string) Turn { return turns[min(n, len(turns)-1)] }
}

// Server listens on loopback until it is closed.
type Server struct {
	*httptest.Server
	mu     sync.Mutex
	script Script
	bodies []string
	away   atomic.Bool
}

// Start starts a server.
func Start(script Script) *Server {
	s := &Server{script: script}
	s.Server = httptest.NewServer(http.HandlerFunc(s.serve))
	return s
}

// SetAway makes the server drop every connection unanswered, or stop doing so.
// It keeps its port meanwhile, so that no other program can be reached there.
func (s *Server) SetAway(away bool) { s.away.Store(away) }

// Requests returns the body of each request so far.
func (s *Server) Requests() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]string(nil), s.bodies...)
}

type dialect interface {
	// events is the stream of a response, as JSON texts.
	events(n int, turn Turn, request string) []string
	refusal(status int) string
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if s.away.Load() {
		panic(http.ErrAbortHandler)
	}
	if r.Header.Get("Upgrade") != "" {
		http.Error(w, "WebSockets are blocked here", http.StatusForbidden)
		return
	}
	var api dialect
	switch path := r.URL.Path; {
	case strings.HasSuffix(path, "/messages"):
		api = anthropic{}
	case strings.HasSuffix(path, "/responses"):
		api = openAI{}
	case strings.HasSuffix(path, ":streamGenerateContent"):
		api = gemini{}
	}
	body, err := io.ReadAll(r.Body)
	if api == nil || err != nil {
		http.NotFound(w, r)
		return
	}
	s.mu.Lock()
	n := len(s.bodies)
	s.bodies = append(s.bodies, string(body))
	turn := s.script(n, string(body))
	s.mu.Unlock()
	select {
	case <-time.After(turn.Delay):
	case <-r.Context().Done():
		return
	}
	if turn.Status != 0 {
		w.Header().Set("Content-Type", "application/json")
		if turn.RetryAfter != "" {
			w.Header().Set("Retry-After", turn.RetryAfter)
		}
		w.WriteHeader(turn.Status)
		_, _ = io.WriteString(w, cmp.Or(turn.Body, api.refusal(turn.Status)))
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	for _, event := range api.events(n, turn, string(body)) {
		var named struct{ Type string }
		if json.Unmarshal([]byte(event), &named) == nil && named.Type != "" {
			_, _ = fmt.Fprintf(w, "event: %s\n", named.Type)
		}
		_, _ = fmt.Fprintf(w, "data: %s\n\n", event)
	}
}

// fill puts each value, as JSON, in place of a %s.
func fill(format string, values ...any) string {
	encoded := make([]any, len(values))
	for i, value := range values {
		encoded[i], _ = json.Marshal(value)
	}
	return fmt.Sprintf(format, encoded...)
}
