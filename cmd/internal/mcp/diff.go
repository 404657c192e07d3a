package mcp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// mostFiles bounds the files that are listed for one result.
const mostFiles = 50

type diffArguments struct {
	pageArguments
	Task  store.TaskID      `json:"task"`
	State store.ResultState `json:"state"`
}

type shortResult struct {
	queue.Result
	MoreFiles int `json:"more_files,omitempty"`
}

type resultPage struct {
	Results []shortResult `json:"results"`
	// Next is the number of results up to the end of this page, unless it is the last.
	Next int `json:"next,omitempty"`
}

type patchPage struct {
	shortResult
	Explanation string             `json:"explanation,omitempty"`
	Gates       []queue.ResultGate `json:"gates,omitempty"`
	Patch       string             `json:"patch"`
	// Next is the number of the patch's bytes up to the end of this page, unless it is the last.
	Next    int  `json:"next,omitempty"`
	Clipped bool `json:"clipped,omitempty"`
}

func (t tools) getDiff(ctx context.Context, a diffArguments) (any, error) {
	id, err := t.resolve(ctx, a.runArgument)
	switch {
	case err != nil:
		return nil, err
	case a.Task == 0:
		return t.listResults(ctx, id, a)
	case a.State != "":
		return nil, errors.New("give task or state, not both")
	}
	detail, err := t.service.Result(ctx, id, a.Task)
	if err != nil {
		return nil, err
	}
	return t.page(ctx, a.pageArguments, bounds{items: 1, text: mostText}, func(_ string, b bounds) (any, error) {
		return b.patch(detail, int(min(a.After, uint64(len(detail.Patch))))), nil
	})
}

func (t tools) listResults(ctx context.Context, id string, a diffArguments) (any, error) {
	if a.State != "" && !slices.Contains(store.ResultStates, a.State) {
		return nil, fmt.Errorf("state is one of %v, not %q", store.ResultStates, a.State)
	}
	results, err := t.service.Results(ctx, id)
	if err != nil {
		return nil, err
	}
	results = slices.DeleteFunc(results, func(r queue.Result) bool { return a.State != "" && r.State != a.State })
	start := int(min(a.After, uint64(len(results))))
	return t.page(ctx, a.pageArguments, bounds{items: 50, text: defaultText / 4}, func(_ string, b bounds) (any, error) {
		shown, more := first(results[start:], b.items)
		page := resultPage{Results: make([]shortResult, len(shown))}
		for i, result := range shown {
			page.Results[i] = b.result(result)
		}
		if more > 0 {
			page.Next = start + len(shown)
		}
		return page, nil
	})
}

func (b bounds) result(whole queue.Result) shortResult {
	r := shortResult{Result: whole}
	r.Files, r.MoreFiles = first(r.Files, mostFiles)
	r.Note, r.Reason = steps.Clip(r.Note, b.text), steps.Clip(r.Reason, b.text)
	return r
}

// patch is the part of a result's patch that starts at that byte. Only the first part has the explanation and gates.
func (b bounds) patch(detail *queue.ResultDetail, start int) patchPage {
	short := bounds{text: min(b.text, defaultText)}
	page := patchPage{shortResult: short.result(detail.Result), Patch: detail.Patch[start:], Clipped: detail.Clipped}
	if start == 0 {
		page.Explanation = steps.Clip(detail.Explanation, 2*short.text)
		page.Gates, _ = first(slices.Clone(detail.Gates), 20)
		for i, gate := range page.Gates {
			page.Gates[i].Output = steps.Clip(gate.Output, short.text)
		}
	}
	if end := b.text; end < len(page.Patch) {
		if lineEnd := strings.LastIndexByte(page.Patch[:end], '\n'); lineEnd >= 0 {
			end = lineEnd + 1
		}
		for n := 1; n < utf8.UTFMax && end < len(page.Patch) && !utf8.RuneStart(page.Patch[end]); n++ {
			end++
		}
		page.Patch, page.Next = page.Patch[:end], start+end
	}
	return page
}
