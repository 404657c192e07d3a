// Package web is barnum serve: the HTTP API over the service layer, and the page that uses it.
package web

import (
	"context"
	"embed"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/queue"
)

//go:embed page
var pageFiles embed.FS

//go:embed openapi.yaml
var openAPI []byte

// Server answers for the runs of one state folder.
type Server struct {
	Service  *queue.Service
	Launcher *launch.Launcher
	// Tokens holds those that open the API.
	Tokens []string
	// Hosts holds the names, besides localhost, by which the server may be reached.
	Hosts []string

	// lifetime ends when the server is told to stop.
	lifetime context.Context
	landings landings
}

// Serve answers on the listener until ctx ends.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	s.lifetime = ctx
	server := &http.Server{
		Handler:           s.handler(listener.Addr()),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		// Streams end with ctx, so that a shutdown does not wait for them.
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

// The page can run only its own files, and cannot turn a string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func (s *Server) handler(address net.Addr) http.Handler {
	api, guard := s.api(), newGuard(address, s.Hosts, s.Tokens)
	// The folder is embedded, so it is there.
	files, _ := fs.Sub(pageFiles, "page")
	page := http.FileServerFS(files)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		switch allowed, err := guard.accessOf(r), guard.checkOrigin(r); {
		case err != nil:
			writeError(w, err)
		case r.URL.Path != "/api" && !strings.HasPrefix(r.URL.Path, "/api/"):
			page.ServeHTTP(w, r)
		case allowed == noAccess:
			header.Set("WWW-Authenticate", `Bearer realm="barnum"`)
			writeError(w, refusal(http.StatusUnauthorized, "send the token as Authorization: Bearer TOKEN; it is $BARNUM_TOKEN, or in the link that barnum serve printed"))
		default:
			api.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), accessKey{}, allowed)))
		}
	})
}
