package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// httpError is an error with an HTTP status of its own.
type httpError struct {
	error
	status int
}

func refusal(status int, format string, args ...any) error {
	return httpError{fmt.Errorf(format, args...), status}
}

func statusOf(err error) int {
	own, isOwn := errors.AsType[httpError](err)
	switch {
	case isOwn:
		return own.status
	case errors.Is(err, queue.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, worktree.ErrRefused):
		return http.StatusConflict
	case errors.Is(err, queue.ErrInvalid):
		return http.StatusBadRequest
	case errors.Is(err, queue.ErrLive), errors.Is(err, queue.ErrNotLive), errors.Is(err, launch.ErrRefused):
		return http.StatusConflict
	}
	return http.StatusInternalServerError
}

type errorBody struct {
	Error  string       `json:"error"`
	Faults steps.Faults `json:"faults,omitempty"`
}

func writeError(w http.ResponseWriter, err error) {
	faults, _ := errors.AsType[steps.Faults](err)
	writeJSON(w, statusOf(err), errorBody{Error: err.Error(), Faults: faults})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	// A client that has gone cannot be told.
	_ = encodeLine(w, body)
}

// encodeLine leaves users' values as they were given.
func encodeLine(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
