package remote

import (
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// The properties are seeded. For other cases: -rapid.seed=0.
func init() { _ = flag.Set("rapid.seed", "1") }

func TestAddress(t *testing.T) {
	for given, want := range map[string]string{
		"nats://host:4222":                       "nats://host:4222",
		"host":                                   "nats://host",
		"ann:secret@host:1":                      "nats://host:1",
		"tls://token@[::1]:4222":                 "tls://[::1]:4222",
		"wss://ann:se%2Fcret@host/path":          "wss://host/path",
		"nats://a:b@one:1, nats://c:d@two:2,x:3": "nats://one:1,nats://two:2,nats://x:3",
		"":                                       "",
		"http://host":                            "",
		"nats://":                                "",
		"nats://host:port":                       "",
		"nats://ann:12/34@host":                  "",
		"nats://ann:12,34@host":                  "",
		"nats://ann:12#34@host":                  "",
	} {
		if got, err := Address(given); got != want || (err == nil) != (want != "") {
			t.Errorf("Address(%q) = %q, %v; want %q", given, got, err, want)
		}
	}
}

func TestAnAddressNeverHoldsPartOfAPassword(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		password := rapid.StringOfN(rapid.RuneFrom([]rune("7Z,/?#%@: ")), 1, 8, -1).Draw(t, "password")
		address, err := Address("nats://ann:" + password + "@host:4222")
		if err != nil {
			address = err.Error()
		}
		if strings.ContainsAny(address, "7Z") {
			t.Fatalf("the password %q shows in %q", password, address)
		}
	})
}

func TestACredentialGivenInPlaceOfItsFileIsNotShown(t *testing.T) {
	t.Setenv("NATS_CREDS", "")
	t.Setenv("NATS_NKEY", "SUASECRETSEED")
	if _, err := credentials(); err == nil || !strings.Contains(err.Error(), "NATS_NKEY") || strings.Contains(err.Error(), "SECRET") {
		t.Errorf("got %v", err)
	}
}
