// Package payload encodes what a run and its remote workers send each other.
package payload

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Format is the first byte of every payload. It changes when a field of Setup,
// machine.Job or machine.Result is renamed or takes on another meaning.
const Format = 2

// Encode uses gob, which keeps users' values and output byte for byte.
func Encode(v any) ([]byte, error) {
	payload := bytes.NewBuffer([]byte{Format})
	err := gob.NewEncoder(payload).Encode(v)
	return payload.Bytes(), err
}

// Decode reads what Encode wrote.
func Decode(payload []byte, v any) error {
	body, err := bodyOf(payload)
	if err != nil {
		return err
	}
	return gob.NewDecoder(bytes.NewReader(body)).Decode(v)
}

func bodyOf(payload []byte) ([]byte, error) {
	if len(payload) == 0 {
		return nil, errors.New("it is empty")
	}
	if payload[0] != Format {
		return nil, fmt.Errorf("it has format %d, not %d: run the same version of barnum everywhere", payload[0], Format)
	}
	return payload[1:], nil
}

// ConfigRefused begins the fault of a worker that cannot load a run's config. Every version words it so.
const ConfigRefused = "the run's config cannot be used"

// LimitNews tells a run of a reviewer's limit that a worker is waiting out. With a
// Fault it is a question, whose answer is a bool: whether the worker is to wait.
type LimitNews struct {
	Agent, Message string
	ResetAt        time.Time
	Fault          store.Fault
}

// Setup is what all of a run's attempts need. It is JSON, since equal setups
// must be equal bytes, and gob writes maps in any order.
type Setup struct {
	RunID  string `json:"run_id"`
	Bundle []byte `json:"bundle"`
	// ConfigDir is relative where the config lies in the working folder, which
	// each worker has in a place of its own.
	ConfigDir string     `json:"config_dir"`
	Agent     string     `json:"agent,omitempty"`
	Pool      string     `json:"pool,omitempty"`
	Mock      *pool.Mock `json:"mock,omitempty"`
}

// EncodeSetup writes the Setup of a run.
func EncodeSetup(run *store.Run, w *steps.Workflow, mock *pool.Mock) ([]byte, error) {
	s := Setup{RunID: run.ID, Bundle: w.Bundle(), ConfigDir: w.Dir, Agent: run.Settings.Agent, Pool: run.Settings.Pool, Mock: mock}
	if within, err := filepath.Rel(run.Workdir, w.Dir); err == nil && filepath.IsLocal(within) {
		s.ConfigDir = within
	}
	body, err := json.Marshal(s)
	return append([]byte{Format}, body...), err
}

// DecodeSetup reads what EncodeSetup wrote.
func DecodeSetup(payload []byte) (s Setup, err error) {
	body, err := bodyOf(payload)
	if err == nil {
		err = json.Unmarshal(body, &s)
	}
	return s, err
}
