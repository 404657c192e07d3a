package spool

import (
	"container/list"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	// window is how many of a run's offers are on disk. The rest wait in memory,
	// so a handover costs the same however many there are.
	window = 8
	// pollEvery is how often a client looks without being woken.
	pollEvery = 250 * time.Millisecond
	// unattendedAfter is how long offers wait with no agent at work before onUnattended is called.
	unattendedAfter = 2 * time.Second
	// signWithin is how long an agent that has taken an offer has to add its name to it.
	signWithin = 10 * time.Second
)

// Client is one run's side of a spool. It is safe for concurrent use.
type Client struct {
	spool        Spool
	run          string
	onUnattended func()

	mu     sync.Mutex
	fifo   *wakeFIFO
	queued list.List
	posted []*Offer
	claims map[string]Claim
	// woken is closed, and replaced, whenever an agent asks for or takes a task.
	woken  chan struct{}
	active time.Time
	closed bool
	// stop ends the goroutine that serves the current FIFO.
	stop chan struct{}
}

// Offer is a job that waits for an agent.
type Offer struct {
	// Done is closed once Claim or Err is set.
	Done  chan struct{}
	Claim Claim
	Err   error

	job      Job
	id, path string
	place    *list.Element
	// taken is when the offer was first seen to be gone.
	taken time.Time
}

var errClosed = errors.New("the run has left the pool")

// Open reads the claims that the run left when it last stopped, and drops those
// that keep refuses. It makes nothing on disk. The client calls onUnattended, from any
// goroutine, while it has offers and no agents.
func Open(s Spool, run string, keep func(Claim) bool, onUnattended func()) (*Client, error) {
	if err := s.Inspect(); err != nil {
		return nil, err
	}
	c := &Client{spool: s, run: run, onUnattended: onUnattended, claims: map[string]Claim{}, woken: make(chan struct{})}
	// Once the old offers are gone, no agent can make a claim that we would miss.
	s.Sweep()
	for _, claim := range s.Claims(run) {
		if keep(claim) {
			c.claims[claim.Key] = claim
		} else if err := s.drop(claim.ID); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Held returns the claim on a job, if there is one.
func (c *Client) Held(key string) (Claim, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	claim, ok := c.claims[key]
	return claim, ok
}

// Lost reports that a claim is no longer on the spool: its agent gave it back,
// or the folder was emptied.
func (c *Client) Lost(claim Claim) bool { return missing(c.spool.path(claimsFolder, claim.ID)) }

// Drop ends the claim on a job, and removes its answer.
func (c *Client) Drop(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if claim, ok := c.claims[key]; ok {
		delete(c.claims, key)
		c.active = time.Now()
		_ = c.spool.drop(claim.ID) // what stays goes when the run ends
	}
}

// Woken returns a channel that is closed when an agent next asks for or takes a task.
func (c *Client) Woken() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.woken
}

// Offer puts a job at the end of the line.
func (c *Client) Offer(job Job) *Offer {
	c.mu.Lock()
	defer c.mu.Unlock()
	o := &Offer{Done: make(chan struct{}), job: job}
	if len(c.posted) == 0 {
		c.active = time.Now()
	}
	o.place = c.queued.PushBack(o)
	c.post()
	return o
}

// Withdraw takes an offer back. If that is too late, it reports false and the
// offer is done.
func (c *Client) Withdraw(o *Offer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if o.place != nil {
		c.queued.Remove(o.place)
		return true
	}
	at := slices.Index(c.posted, o)
	if at < 0 {
		return false
	}
	c.posted = slices.Delete(c.posted, at, at+1)
	defer c.post()
	if os.Remove(o.path) == nil {
		return true
	}
	claim, _, err := c.spool.readClaim(o.id)
	return !c.noteClaim(o, claim, err)
}

// post fills the window, and wakes the agents that wait.
func (c *Client) post() {
	fresh := false
	for len(c.posted) < window && c.queued.Len() > 0 {
		o := c.queued.Remove(c.queued.Front()).(*Offer)
		o.place = nil
		if o.Err = c.write(o); o.Err != nil {
			close(o.Done)
			continue
		}
		c.posted, fresh = append(c.posted, o), true
	}
	if fresh {
		c.spool.wakeAll(agentsFolder)
	}
}

func (c *Client) write(o *Offer) error {
	if err := c.ensureFIFO(); err != nil {
		return err
	}
	text, err := encode(posting{Run: c.run, Job: o.job}, "")
	if err != nil {
		return err
	}
	o.id = newID()
	o.path = c.spool.path(offersFolder, offerName(c.fifo.id, o.id))
	if err = os.WriteFile(o.path+draftSuffix, text, 0o600); err == nil {
		err = os.Rename(o.path+draftSuffix, o.path)
	}
	if err != nil {
		discard(o.path + draftSuffix)
		return fmt.Errorf("cannot offer the task to attached agents: %w", err)
	}
	return nil
}

// ensureFIFO makes sure that agents can see that the run is live.
func (c *Client) ensureFIFO() error {
	if c.closed {
		return errClosed
	}
	if c.fifo != nil && !missing(c.fifo.path) {
		return nil
	}
	fifo, err := c.spool.openFIFO(runsFolder)
	if err != nil {
		return err
	}
	c.closeFIFO()
	c.fifo, c.stop = fifo, make(chan struct{})
	go c.serve(fifo.woken, c.stop)
	return nil
}

// closeFIFO also takes down the posted offers, which name the FIFO. The next
// collect finds them gone, and queues again those that nobody took.
func (c *Client) closeFIFO() {
	if c.fifo == nil {
		return
	}
	for _, o := range c.posted {
		discard(o.path)
	}
	close(c.stop)
	c.fifo.close()
	c.fifo = nil
}

func (c *Client) serve(woken, stop <-chan struct{}) {
	tick := time.NewTicker(pollEvery)
	defer tick.Stop()
	for {
		byAgent := false
		select {
		case <-stop:
			return
		case <-woken:
			byAgent = true
		case <-tick.C:
		}
		if c.collect(byAgent) {
			c.onUnattended()
		}
	}
}

// collect sees which offers were taken, and posts others in their place.
func (c *Client) collect(byAgent bool) (unattended bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if byAgent {
		close(c.woken)
		c.woken = make(chan struct{})
	} else if len(c.posted) > 0 && c.ensureFIFO() != nil {
		// Posting them again gives each its error.
		for _, o := range c.posted {
			discard(o.path)
		}
	}
	for at, o := range slices.Backward(c.posted) {
		if !missing(o.path) {
			continue
		}
		claim, _, err := c.spool.readClaim(o.id)
		if claim.unsigned && o.mayYetBeSigned() {
			continue
		}
		c.posted = slices.Delete(c.posted, at, at+1)
		if !c.noteClaim(o, claim, err) {
			o.place = c.queued.PushFront(o)
		}
	}
	c.post()
	return c.unattended() > 0
}

// mayYetBeSigned reports that the agent which is taking an offer still has time. It wakes us when it is done.
func (o *Offer) mayYetBeSigned() bool {
	if o.taken.IsZero() {
		o.taken = time.Now()
	}
	return time.Since(o.taken) < signWithin
}

// Unattended counts the offers that wait, once no agent has been at work for a while.
func (c *Client) Unattended() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.unattended()
}

func (c *Client) unattended() int {
	if len(c.claims) > 0 || time.Since(c.active) < unattendedAfter {
		return 0
	}
	return len(c.posted) + c.queued.Len()
}

// noteClaim completes an offer whose file has gone, if an agent has it. Claim and err come from readClaim.
func (c *Client) noteClaim(o *Offer, claim Claim, err error) bool {
	if err != nil && missing(c.spool.path(claimsFolder, o.id)) {
		return false
	}
	if o.Claim, o.Err = claim, err; err == nil {
		c.claims[claim.Key] = claim
	}
	close(o.Done)
	return true
}

// Close takes down the run's offers. Its claims stay, for a resume or Forget.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.closeFIFO()
	for _, o := range c.posted {
		o.Err = errClosed
		close(o.Done)
	}
	c.posted = nil
	c.post()
}
