package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// route is one operation in openapi.yaml. A handler that has written its own reply returns no body.
type route struct {
	method, path string
	handle       func(*call) (body any, err error)
}

func (s *Server) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{get, "/api/openapi.yaml", describeAPI},
		{get, "/api/agents", listAgents},
		{get, "/api/runs", s.listRuns},
		{post, "/api/runs", creating(s.Launcher.Start)},
		{post, "/api/loops", creating(s.Launcher.StartLoop)},
		{get, "/api/runs/{id}", reading(s.Service.Status)},
		{get, "/api/runs/{id}/graph", reading(s.Service.Graph)},
		{get, "/api/runs/{id}/tasks", listing(s.Service.Tasks)},
		{get, "/api/runs/{id}/timeline", listing(s.Service.Timeline)},
		{get, "/api/runs/{id}/tasks/{task}", s.getTask},
		{get, "/api/runs/{id}/tasks/{task}/logs", s.getLogs},
		{get, "/api/runs/{id}/tasks/{task}/logs/{seq}/next", s.getNextChange},
		{get, "/api/runs/{id}/events", s.getEvents},
		{get, "/api/runs/{id}/results", reading(s.listResults)},
		{get, "/api/runs/{id}/results/{task}", s.getResult},
		{post, "/api/runs/{id}/approve", s.approve},
		{post, "/api/runs/{id}/reject", deciding(s.Service.Reject)},
		{get, "/api/runs/{id}/land", reading(s.landings.get)},
		{post, "/api/runs/{id}/land", steering(s.land)},
		{post, "/api/runs/{id}/stop", ordering(s.Launcher.Stop)},
		{post, "/api/runs/{id}/cancel", ordering(s.Launcher.Cancel)},
		{post, "/api/runs/{id}/resume", steering(s.Launcher.Resume)},
		{post, "/api/runs/{id}/retry", steering(s.Launcher.Retry)},
	}
}

func (s *Server) api() http.Handler {
	mux, methods := http.NewServeMux(), map[string][]string{}
	for _, route := range s.routes() {
		mux.HandleFunc(route.method+" "+route.path, func(w http.ResponseWriter, r *http.Request) {
			if body, err := s.answer(route, newCall(w, r)); err != nil {
				writeError(w, err)
			} else if body != nil {
				writeJSON(w, http.StatusOK, body)
			}
		})
		methods[route.path] = append(methods[route.path], route.method)
	}
	// The mux's own refusals would be plain text.
	for path, allowed := range methods {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			writeError(w, refusal(http.StatusMethodNotAllowed, "%s takes %s, not %s", path, strings.Join(allowed, " or "), r.Method))
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeError(w, refusal(http.StatusNotFound, "there is no route %s; /api/openapi.yaml lists them", r.URL.Path))
	})
	return mux
}

func (s *Server) answer(route route, c *call) (body any, err error) {
	if id := c.PathValue("id"); id != "" {
		if c.run, err = s.Service.Resolve(c.Context(), id); err != nil {
			return nil, err
		}
	}
	return route.handle(c)
}

func describeAPI(c *call) (any, error) {
	c.w.Header().Set("Content-Type", "application/yaml")
	_, _ = c.w.Write(openAPI)
	return nil, nil
}

type agentList struct {
	Agents []string `json:"agents"`
}

func listAgents(c *call) (any, error) { return agentList{steps.BuiltInAgents()}, c.check() }

type runList struct {
	Runs []queue.Summary `json:"runs"`
	// Unreadable says why each of the other runs could not be read.
	Unreadable []string `json:"unreadable,omitempty"`
}

func (s *Server) listRuns(c *call) (any, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	runs, unreadable, err := s.Service.Runs(c.Context())
	list := runList{Runs: runs}
	for _, reason := range unreadable {
		list.Unreadable = append(list.Unreadable, reason.Error())
	}
	return list, err
}

func reading[T any](read func(context.Context, string) (*T, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		if err := c.check(); err != nil {
			return nil, err
		}
		return read(c.Context(), c.run)
	}
}

func listing[Page any](list func(context.Context, string, queue.TaskQuery) (*Page, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		q := queue.TaskQuery{
			Status: store.Status(c.text("status")), Step: c.text("step"), Cause: c.text("cause"), Roots: c.flag("roots"),
			Parent: store.TaskID(c.positive("parent")), Under: store.TaskID(c.positive("under")),
			After: store.TaskID(c.number("after")), Limit: c.count("limit"), MaxValue: c.count("max_value"),
		}
		if err := c.check(); err != nil {
			return nil, err
		}
		scopes := 0
		for _, given := range []bool{q.Cause != "", q.Roots, q.Parent != 0, q.Under != 0} {
			if given {
				scopes++
			}
		}
		if scopes > 1 {
			return nil, launch.Invalid("give only one of cause, roots, parent and under")
		}
		return list(c.Context(), c.run, q)
	}
}

func (s *Server) getTask(c *call) (any, error) {
	q := queue.TaskQuery{ID: c.task(), MaxValue: c.count("max_value")}
	if err := c.check(); err != nil {
		return nil, err
	}
	page, err := s.Service.Tasks(c.Context(), c.run, q)
	if err != nil {
		return nil, err
	}
	return page.Tasks[0], nil
}

func (s *Server) getNextChange(c *call) (any, error) {
	task, seq := c.task(), c.parseNumber("seq", c.PathValue("seq"), 1)
	if err := c.check(); err != nil {
		return nil, err
	}
	return s.Service.NextChange(c.Context(), c.run, task, seq)
}

func creating[Request any](create func(context.Context, Request) (*launch.Reply, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		var request Request
		if err := c.decode(&request); err != nil {
			return nil, err
		}
		reply, err := create(c.Context(), request)
		if err == nil {
			c.w.Header().Set("Location", "/api/runs/"+reply.ID)
			writeJSON(c.w, http.StatusCreated, reply)
		}
		return nil, err
	}
}

func steering[Request, Reply any](steer func(context.Context, string, Request) (*Reply, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		var request Request
		if err := c.decode(&request); err != nil {
			return nil, err
		}
		return steer(c.Context(), c.run, request)
	}
}

func ordering(order func(context.Context, string) (*launch.Reply, error)) func(*call) (any, error) {
	return steering(func(ctx context.Context, id string, _ struct{}) (*launch.Reply, error) { return order(ctx, id) })
}
