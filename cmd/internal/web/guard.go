package web

import (
	"crypto/sha256"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/barnum/barnum/cmd/internal/launch"
)

// access is what a request's token allows.
type access int

const (
	noAccess access = iota
	// scriptAccess is that of a run's scripts and agents: everything but approving.
	scriptAccess
	userAccess
)

// accessKey finds a request's access in its context.
type accessKey struct{}

// guard decides who may talk to the server.
type guard struct {
	// public reports a listener that other machines can reach.
	public bool
	hosts  []string
	// tokens are hashed, so that the time of a look-up shows nothing of them.
	tokens map[[sha256.Size]byte]access
}

func newGuard(address net.Addr, hosts, tokens []string) *guard {
	g := &guard{tokens: map[[sha256.Size]byte]access{}}
	if tcp, ok := address.(*net.TCPAddr); ok {
		g.public = !tcp.IP.IsLoopback()
	}
	for _, host := range hosts {
		g.hosts = append(g.hosts, hostName(host))
	}
	for _, token := range tokens {
		// The second entry wins if the server itself was given a script's token.
		g.tokens[sha256.Sum256([]byte(token))] = userAccess
		g.tokens[sha256.Sum256([]byte(launch.ScriptToken(token)))] = scriptAccess
	}
	return g
}

// hostName drops the port, which a tunnel may have changed.
func hostName(host string) string {
	return strings.ToLower((&url.URL{Host: host}).Hostname())
}

// knowsHost defeats DNS rebinding, which needs a name of the attacker's own.
func (g *guard) knowsHost(name string) bool {
	if ip, err := netip.ParseAddr(name); err == nil && (g.public || ip.IsLoopback()) {
		return true
	}
	return name == "localhost" || name != "" && slices.Contains(g.hosts, name)
}

func (g *guard) checkOrigin(r *http.Request) error {
	if name := hostName(r.Host); !g.knowsHost(name) {
		return refusal(http.StatusForbidden, "the host %q is not this server's; if it should be, start barnum serve with --allow-host", name)
	}
	for _, origin := range r.Header.Values("Origin") {
		if !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host) {
			return refusal(http.StatusForbidden, "pages from %q may not use this server; a proxy in between must pass the Host header on", origin)
		}
	}
	return nil
}

func (g *guard) accessOf(r *http.Request) access {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return noAccess
	}
	return g.tokens[sha256.Sum256([]byte(strings.TrimSpace(token)))]
}
