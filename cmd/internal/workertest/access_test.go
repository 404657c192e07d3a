package workertest

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/barnum/barnum/store"
)

const plain = `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(note $WHO; echo [])
`

func TestAServerThatCannotServeLeavesTheRunResumable(t *testing.T) {
	for name, c := range map[string]struct {
		url  func(*site) string
		want string
	}{
		"unreachable":  {func(s *site) string { return newWire(s.t, "").url() }, "cannot reach the NATS server at nats://127.0.0.1:"},
		"no JetStream": {func(s *site) string { return startServer(s.t, "port: -1").url() }, "start it with nats-server -js"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, plain)
			bad := c.url(s)
			s.barnum("worker", "--nats", bad, "--label", "w").exits(1).says(c.want)
			s.barnum("run", "--config", "config.yaml", "--nats", bad).exits(3).says(c.want).says("barnum resume " + s.id())
			s.wantStatus(store.RunStopped)
			s.worker("a")
			s.barnum("resume", "--nats", s.url).exits(0)
			s.wantJournal("a")
		})
	}
}

func TestARunSaysThatWorkersDoNotUseTheCache(t *testing.T) {
	s := newSite(t, plain+"    cache: {files: [config.yaml]}\n")
	s.worker("a")
	s.run().exits(0).says("its cache is not used")
}

func TestARunCanDoWithoutItsServer(t *testing.T) {
	s := newSite(t, plain)
	s.wired().cut()
	s.run().exits(3)
	s.barnum("resume", "--nats", "off").exits(0)
	s.wantJournal("run")
}

func TestAPasswordIsNeitherStoredNorShown(t *testing.T) {
	t.Parallel()
	const secret = "hunter2secret"
	s := newSiteWith(t, withJetStream+`authorization { timeout: 60, user: ann, password: "`+secret+`" }`, held)
	with := func(password string) string { return "nats://ann:" + password + "@" + s.server.host }
	shown := []*process{
		s.barnum("run", "--config", "config.yaml", "--nats", with(secret+"/,x")).exits(1).says("percent-encode"),
		s.barnum("worker", "--label", "w", "--nats", with(secret+"-wrong")).exits(1).says("refused the credentials"),
		s.barnum("run", "--config", "config.yaml", "--nats", with(secret+"-wrong")).exits(3).says("refused the credentials"),
	}
	run := s.barnum("resume", "--nats", with(secret)).says("no worker has the label")
	run.kill()
	s.url = with(secret)
	s.open("a")
	shown = append(shown, run, s.worker("a"),
		s.barnum("resume").exits(3).says("NATS_PASSWORD"),
		s.barnumWith([]string{"NATS_USER=ann", "NATS_PASSWORD=" + secret}, "resume", "--json").exits(0),
	)
	for _, p := range shown {
		if strings.Contains(p.said()+p.printed(), secret) {
			t.Errorf("%q showed the password", p.cmd.Args)
		}
	}
	searched := 0
	check(t, filepath.WalkDir(s.path("state"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			content := must(os.ReadFile(path))
			searched += bytes.Count(content, []byte(s.server.host))
			if bytes.Contains(content, []byte(secret)) {
				t.Errorf("%s holds the password", path)
			}
		}
		return err
	}))
	if searched == 0 {
		t.Error("the search did not meet the stored address")
	}
}

// Each way returns a server's config, and the environment that gets a client in.
// By default a server would give a client only 2 s for that.
var waysIn = map[string]func(dir string) (config string, env []string){
	"token": func(string) (string, []string) {
		return `authorization { timeout: 60, token: "made-up" }`, []string{"NATS_TOKEN=made-up"}
	},
	"nkey": func(dir string) (string, []string) {
		user := must(nkeys.CreateUser())
		return fmt.Sprintf("authorization { timeout: 60, users: [{nkey: %s}] }", must(user.PublicKey())),
			[]string{"NATS_NKEY=" + save(dir, "seed", must(user.Seed()))}
	},
	"creds": credsFile,
	"TLS":   clientCertificate,
	"the permissions in the manual": func(string) (string, []string) {
		return `authorization { timeout: 60, users: [{user: ann, password: made-up, permissions: {
			publish: ["barnum.>", "$JS.>", "$O.>"], subscribe: ["barnum.>", "_INBOX.>"]}}] }`, []string{"NATS_USER=ann", "NATS_PASSWORD=made-up"}
	},
}

func TestCredentialsFromTheEnvironment(t *testing.T) {
	for name, way := range waysIn {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config, env := way(t.TempDir())
			s := newSiteWith(t, withJetStream+config, plain)
			variable, _, _ := strings.Cut(env[0], "=")
			s.run().exits(3).says(variable)
			s.env = append(s.env, env...)
			s.worker("a")
			s.barnum("resume").exits(0)
			s.wantJournal("a")
		})
	}
}

func save(dir, name string, content []byte) string {
	path := filepath.Join(dir, name)
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

func credsFile(dir string) (string, []string) {
	operator, system, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	claims := jwt.NewAccountClaims(must(account.PublicKey()))
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{DiskStorage: -1, MemoryStorage: -1, Streams: -1, Consumer: -1}
	systemClaims := jwt.NewAccountClaims(must(system.PublicKey()))
	config := fmt.Sprintf("authorization { timeout: 60 }\noperator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload: { %[2]s: %q, %s: %q }",
		must(jwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator)),
		systemClaims.Subject, must(systemClaims.Encode(operator)), claims.Subject, must(claims.Encode(operator)))
	creds := must(jwt.FormatUserConfig(must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed())))
	return config, []string{"NATS_CREDS=" + save(dir, "creds", creds)}
}

// clientCertificate uses one self-signed certificate as authority, server and client.
func clientCertificate(dir string) (string, []string) {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = "test"
	cert := save(dir, "cert", pem.EncodeToMemory(&pem.Block{
		Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)),
	}))
	key := save(dir, "key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
	return fmt.Sprintf("tls { cert_file: %q, ca_file: %[1]q, key_file: %q, verify: true, timeout: 60 }", cert, key),
		[]string{"NATS_CA=" + cert, "NATS_CERT=" + cert, "NATS_KEY=" + key}
}
