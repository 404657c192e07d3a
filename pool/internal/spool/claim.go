package spool

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"
)

// Job is a task as a run offers it.
type Job struct {
	// Key is the same when a resumed run asks again.
	Key string `json:"key"`
	// Limit is how long an agent may hold the job.
	Limit        time.Duration   `json:"limit"`
	Content      json.RawMessage `json:"content"`
	Instructions string          `json:"instructions"`
	Cwd          string          `json:"cwd,omitempty"`
	// FreeText says that the answer need not be JSON.
	FreeText bool `json:"free_text,omitempty"`
}

// An offer's file holds a posting. The agent that takes it appends a holder.
type posting struct {
	Run string `json:"run"`
	Job
}

type holder struct {
	Agent string    `json:"agent"`
	Since time.Time `json:"since"`
}

// Claim is a job that an agent has taken.
type Claim struct {
	ID, Key, Agent    string
	Since             time.Time
	Limit             time.Duration
	ResponseFile, Cwd string
	FreeText          bool
	// unsigned says that the agent has renamed the offer, but not yet added its name.
	unsigned bool
}

// Written reports whether the agent has put anything in its response file.
func (c Claim) Written() bool {
	info, err := os.Stat(c.ResponseFile)
	return err == nil && info.Size() > 0
}

func offerName(fifo, id string) string {
	return fmt.Sprintf("%020d_%s_%s", time.Now().UnixNano(), fifo, id)
}

func splitOffer(name string) (fifo, id string, ok bool) {
	parts := strings.Split(name, "_")
	if len(parts) != 3 || len(parts[2]) != idLength {
		return "", "", false
	}
	return parts[1], parts[2], true
}

// encode leaves users' values as they are.
func encode(value any, indent string) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	err := encoder.Encode(value)
	return out.Bytes(), err
}

// readClaim also returns the run that the claim belongs to.
func (s Spool) readClaim(id string) (Claim, string, error) {
	file, err := os.Open(s.path(claimsFolder, id))
	if err != nil {
		return Claim{}, "", err
	}
	defer func() { _ = file.Close() }()
	decoder := json.NewDecoder(file)
	var posted posting
	if err := decoder.Decode(&posted); err != nil {
		return Claim{}, "", err
	}
	var held holder
	unsigned := decoder.Decode(&held) != nil
	if unsigned {
		held.Since = time.Now()
	}
	return Claim{
		ID: id, Key: posted.Key, Agent: held.Agent, Since: held.Since, Limit: posted.Limit,
		ResponseFile: s.answerPath(id), Cwd: posted.Cwd, FreeText: posted.FreeText, unsigned: unsigned,
	}, posted.Run, nil
}

// Claims lists a run's claims, oldest first.
func (s Spool) Claims(run string) []Claim {
	var claims []Claim
	for _, id := range s.list(claimsFolder) {
		claim, owner, err := s.readClaim(id)
		var syntax *json.SyntaxError
		switch {
		case err == nil && owner == run:
			claims = append(claims, claim)
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.As(err, &syntax):
			// The file was cut short, as by a power cut, so no run can recognise it.
			_ = s.drop(id)
		}
	}
	slices.SortFunc(claims, func(a, b Claim) int { return a.Since.Compare(b.Since) })
	return claims
}

// drop ends a claim. The claim goes first, so that a kill in between leaves
// only stale files.
func (s Spool) drop(id string) error {
	if err := os.Remove(s.path(claimsFolder, id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.RemoveAll(s.answerPath(id))
}

// Adopt copies an answered claim from another spool. The claim comes first, or
// a sweep would take its answer for a stale file.
func (s Spool) Adopt(from Spool, c Claim) error {
	if err := s.prepare(); err != nil {
		return err
	}
	draft := s.path(c.ID + draftSuffix)
	defer discard(draft)
	for _, file := range [][2]string{{claimsFolder, c.ID}, {answersFolder, c.ID + answerSuffix}} {
		text, err := os.ReadFile(from.path(file[:]...))
		if err == nil {
			err = os.WriteFile(draft, text, 0o600)
		}
		if err == nil {
			err = os.Rename(draft, s.path(file[:]...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
