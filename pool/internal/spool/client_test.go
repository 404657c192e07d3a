package spool

import (
	"os"
	"testing"
	"time"
)

// halfTaken returns an offer that an agent has renamed, and the file that it has yet to sign.
func halfTaken(t *testing.T) (*Client, *Offer, *os.File) {
	t.Helper()
	s := Spool{Root: t.TempDir(), Pool: "default"}
	c, err := Open(s, "run", func(Claim) bool { return true }, func() {})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	o := c.Offer(Job{Key: "one", Content: []byte("1")})
	file, err := os.OpenFile(o.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = file.Close() })
	if err := os.Rename(o.path, s.path(claimsFolder, o.id)); err != nil {
		t.Fatal(err)
	}
	c.collect(true)
	if claim, held := c.Held("one"); held {
		t.Fatalf("the claim counts before it is signed: %+v", claim)
	}
	return c, o, file
}

func TestAClaimSeenHalfMadeStillGetsItsAgentsName(t *testing.T) {
	c, _, file := halfTaken(t)
	if _, err := file.WriteString(`{"agent": "first"}`); err != nil {
		t.Fatal(err)
	}
	c.collect(true)
	if claim, _ := c.Held("one"); claim.Agent != "first" {
		t.Errorf("got %+v", claim)
	}
}

func TestAClaimThatIsNeverSignedCountsAfterAll(t *testing.T) {
	c, o, _ := halfTaken(t)
	c.mu.Lock()
	o.taken = time.Now().Add(-signWithin)
	c.mu.Unlock()
	c.collect(false)
	if claim, held := c.Held("one"); !held || claim.Since.IsZero() {
		t.Errorf("got %+v, %t", claim, held)
	}
}
