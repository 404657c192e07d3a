package spool

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// lookAgain is how often a waiting agent polls, in case a cleaner of /tmp removed its FIFO.
const lookAgain = time.Second

// Taker is an agent that wants one task.
type Taker struct {
	Name string
	// Present, when set, is asked before each look. An error ends the wait.
	Present func() error
	// Deliver hands the task over. If it fails, the task goes back to its run.
	Deliver func(task []byte) error
}

// delivery is what troupe's get_task prints, plus cwd.
type delivery struct {
	AgentName    string          `json:"agent_name,omitempty"`
	Content      json.RawMessage `json:"content"`
	Cwd          string          `json:"cwd,omitempty"`
	Instructions string          `json:"instructions"`
	Kind         string          `json:"kind"`
	ResponseFile string          `json:"response_file"`
	UUID         string          `json:"uuid"`
}

// Take waits for the oldest offer of any live run, and delivers it.
func (s Spool) Take(ctx context.Context, t Taker) error {
	if err := s.prepare(); err != nil {
		return err
	}
	// An agent that asks has often just answered, so this also wakes its run.
	s.Sweep()
	var own *wakeFIFO
	defer func() { own.close() }()
	tick := time.NewTicker(lookAgain)
	defer tick.Stop()
	for ctx.Err() == nil {
		if t.Present != nil {
			if err := t.Present(); err != nil {
				return err
			}
		}
		if taken, err := s.takeOldest(t); taken || err != nil {
			return err
		}
		if own == nil || missing(own.path) {
			own.close()
			var err error
			if own, err = s.openFIFO(agentsFolder); err != nil {
				return err
			}
			continue // an offer may have come before the FIFO was up
		}
		select {
		case <-ctx.Done():
		case <-own.woken:
		case <-tick.C:
		}
	}
	return context.Cause(ctx)
}

func (s Spool) takeOldest(t Taker) (bool, error) {
	for _, name := range s.list(offersFolder) {
		run, id, ok := splitOffer(name)
		if !ok {
			continue
		}
		offer, runFIFO := s.path(offersFolder, name), s.path(runsFolder, run)
		if !alive(runFIFO) {
			discard(offer)
			continue
		}
		task, err := s.claim(offer, id, t.Name)
		if errors.Is(err, fs.ErrNotExist) {
			continue // another agent was quicker, or the run took it back
		}
		if err == nil {
			if err = t.Deliver(task); err != nil {
				_ = s.drop(id)
			}
		}
		wake(runFIFO)
		return err == nil, err
	}
	return false, nil
}

func (s Spool) claim(offer, id, name string) ([]byte, error) {
	// The agent's name is written through the open file, so that it cannot recreate a claim that the run has dropped.
	file, err := os.OpenFile(offer, os.O_RDWR|os.O_APPEND, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	if err := os.Rename(offer, s.path(claimsFolder, id)); err != nil {
		return nil, err
	}
	var posted posting
	err = json.NewDecoder(file).Decode(&posted)
	if err == nil {
		err = json.NewEncoder(file).Encode(holder{Agent: name, Since: time.Now()})
	}
	if err != nil {
		_ = s.drop(id)
		return nil, fmt.Errorf("cannot take a task from %s: %w", s.Dir(), err)
	}
	return encode(delivery{
		AgentName: name, Content: posted.Content, Cwd: posted.Cwd, Instructions: posted.Instructions,
		Kind: "Task", ResponseFile: s.answerPath(id), UUID: id,
	}, "  ")
}
