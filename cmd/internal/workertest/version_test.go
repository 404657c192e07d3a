package workertest

import (
	"bytes"
	"testing"

	"github.com/nats-io/nats.go"
)

// wantProtocol checks the next ticket. The first release's workers take only those of protocol 1.
func wantProtocol(t *testing.T, tickets *nats.Subscription, protocol string) {
	t.Helper()
	if ticket := must(tickets.NextMsg(patience)).Data; !bytes.HasPrefix(ticket, []byte(`{"protocol":`+protocol+`,`)) {
		t.Fatalf("want a ticket of protocol %s, got %.100q", protocol, ticket)
	}
}

func TestAConfigThatAnOlderWorkerRefusesCostsNoAttempt(t *testing.T) {
	s := newSite(t, plain)
	records, tickets := s.server.listenTo("barnum.records.>"), s.server.listenTo("barnum.attempts.>")
	run := s.run()
	wantProtocol(t, tickets, "1")
	offer := must(records.NextMsg(patience))
	refusal := bytes.Replace(offer.Data, []byte(`"state":"offered"`), []byte(`"state":"done","fault":"the run's config cannot be used; ..."`), 1)
	must(s.server.connect().Publish(t.Context(), offer.Subject, refusal))
	wantProtocol(t, tickets, "2")
	s.worker("a")
	run.exits(0)
	s.wantJournal("a")
	s.wantDone(1)
}
