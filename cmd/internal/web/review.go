package web

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/queue"
)

type resultList struct {
	Results []queue.Result        `json:"results"`
	Waiting []queue.ApprovalFiles `json:"waiting,omitempty"`
}

func (s *Server) listResults(ctx context.Context, id string) (*resultList, error) {
	results, err := s.Service.Results(ctx, id)
	if err != nil {
		return nil, err
	}
	waiting, err := s.Service.ApprovalFiles(ctx, id)
	return &resultList{append([]queue.Result{}, results...), waiting}, err
}

func (s *Server) getResult(c *call) (any, error) {
	task := c.task()
	if err := c.check(); err != nil {
		return nil, err
	}
	return s.Service.Result(c.Context(), c.run, task)
}

func (s *Server) approve(c *call) (any, error) {
	if c.Context().Value(accessKey{}) != userAccess {
		return nil, refusal(http.StatusForbidden, "approval is for a person, and this is the token of a run's scripts and agents; use your own, or the link that barnum serve printed")
	}
	return deciding(s.Service.Approve)(c)
}

func deciding(decide func(context.Context, string, queue.Decision) (*queue.Decided, error)) func(*call) (any, error) {
	return steering(func(ctx context.Context, id string, d queue.Decision) (*queue.Decided, error) {
		if d.All == (len(d.Tasks) > 0) {
			return nil, launch.Invalid("give either tasks or all")
		}
		decided, err := decide(ctx, id, d)
		// The request is sound, so it is the run that does not allow it.
		if errors.Is(err, queue.ErrInvalid) && !errors.Is(err, queue.ErrNotFound) {
			return nil, httpError{err, http.StatusConflict}
		}
		return decided, err
	})
}

// landing is how the latest landing of a run through this server stands.
type landing struct {
	Running  bool              `json:"running"`
	Progress string            `json:"progress,omitempty"`
	Report   *queue.LandReport `json:"report,omitempty"`
	Error    string            `json:"error,omitempty"`
}

// landings remembers each run's landing, for a client that asks later or from another tab.
type landings struct {
	mu    sync.Mutex
	byRun map[string]landing
}

func (l *landings) begin(id string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byRun[id].Running {
		return false
	}
	if l.byRun == nil {
		l.byRun = map[string]landing{}
	}
	l.byRun[id] = landing{Running: true}
	return true
}

func (l *landings) set(id string, now landing) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.byRun[id] = now
}

func (l *landings) get(_ context.Context, id string) (*landing, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	latest := l.byRun[id]
	return &latest, nil
}

// land goes on if its client hangs up, since a check may take many minutes. Only the server's end stops it.
func (s *Server) land(_ context.Context, id string, request queue.LandRequest) (*queue.LandReport, error) {
	if !s.landings.begin(id) {
		return nil, refusal(http.StatusConflict, "run %s is being landed; wait for that to end", id)
	}
	outcome := landing{Error: "the landing ended early; land again to finish it"}
	defer func() { s.landings.set(id, outcome) }()
	request.Progress = func(line string) { s.landings.set(id, landing{Running: true, Progress: line}) }
	report, err := s.Service.Land(s.lifetime, id, request)
	outcome = landing{Report: report}
	if err != nil {
		outcome.Error = err.Error()
	}
	return report, err
}
