package remote

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func TestARecordKeepsItsOutcomeByteForByte(t *testing.T) {
	outcome := []byte("\n\x00\xff{\"a\":1.0}\n")
	got := parseRecord(frame(record{Protocol: protocol, State: done, Label: "w", Offer: "o", Fault: "two\nlines"}, outcome), 7)
	if !bytes.Equal(got.outcome, outcome) || got.Fault != "two\nlines" || got.revision != 7 {
		t.Errorf("got %+v", got)
	}
}

func TestAnUnreadableRecordIsAFault(t *testing.T) {
	for data, want := range map[string]string{
		``:                                "barnum did not write it",
		`{}`:                              "barnum did not write it",
		`{"protocol":3,"state":{}}`:       "same version",
		`{"protocol":1,"state":7}`:        "cannot unmarshal",
		`{"protocol":1,"state":"asleep"}`: "incomplete",
		`{"protocol":1,"state":"offered","label":">","offer":"o"}`: "incomplete",
	} {
		if got := parseRecord([]byte(data), 1); got.State != done || !strings.Contains(got.Fault, want) {
			t.Errorf("%s gave %+v, want a fault with %q", data, got, want)
		}
	}
}

func TestOnlyATicketOfALaterProtocolIsLeftForOthers(t *testing.T) {
	for data, left := range map[string]bool{`{"protocol":3}`: true, `junk`: false, `{"protocol":1,"run":"a.>"}`: false} {
		if _, err := parseTicket([]byte(data)); err == nil || errors.Is(err, errProtocol) != left {
			t.Errorf("%s gave %v", data, err)
		}
	}
}
