package fakemodel

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"
)

// anthropic serves claude and opencode, which name their tools differently.
type anthropic struct{}

func (anthropic) events(n int, turn Turn, request string) []string {
	block, delta, stop := `{"type":"text","text":""}`, fill(`{"type":"text_delta","text":%s}`, turn.Text), "end_turn"
	if turn.Write != "" || turn.Shell != "" || turn.Subagent != "" {
		tool, input := "Bash", fill(`{"command":%s,"description":"Run it"}`, turn.Shell)
		opencode := gjson.Get(request, `tools.#(name=="read")`).Exists()
		switch {
		case turn.Write != "" && opencode:
			tool, input = "write", fill(`{"filePath":%s,"content":%s}`, turn.Write, turn.Content)
		case turn.Write != "":
			tool, input = "Write", fill(`{"file_path":%s,"content":%s}`, turn.Write, turn.Content)
		case turn.Subagent != "" && opencode:
			tool, input = "task", fill(`{"description":"Help","prompt":%s,"subagent_type":"general"}`, turn.Subagent)
		case turn.Subagent != "":
			tool, input = "Agent", fill(`{"description":"Help","prompt":%s,"subagent_type":"general-purpose","run_in_background":%s}`, turn.Subagent, turn.Background)
		case opencode:
			tool = "bash"
		case turn.Background:
			input = fill(`{"command":%s,"description":"Run it","run_in_background":true}`, turn.Shell)
		}
		block = fill(`{"type":"tool_use","id":%s,"name":%s,"input":{}}`, fmt.Sprint("toolu_", n), tool)
		delta, stop = fill(`{"type":"input_json_delta","partial_json":%s}`, input), "tool_use"
	}
	stop = cmp.Or(map[Ending]string{EndOfTurn: "end_turn", Length: "max_tokens", Refusal: "refusal"}[turn.Ending], stop)
	return []string{
		fill(`{"type":"message_start","message":{"id":%s,"type":"message","role":"assistant","model":%s,"content":[],"usage":{"input_tokens":%s,"output_tokens":1}}}`,
			fmt.Sprint("msg_", n), gjson.Get(request, "model").Str, InputTokens),
		`{"type":"content_block_start","index":0,"content_block":` + block + `}`,
		`{"type":"content_block_delta","index":0,"delta":` + delta + `}`,
		`{"type":"content_block_stop","index":0}`,
		fill(`{"type":"message_delta","delta":{"stop_reason":%s},"usage":{"output_tokens":%s}}`, stop, OutputTokens),
		`{"type":"message_stop"}`,
	}
}

func (anthropic) refusal(status int) string {
	return fill(`{"type":"error","error":{"type":%s,"message":%s}}`, pick(status,
		[]any{"invalid_request_error", "prompt is too long: 250000 tokens > 200000 maximum"},
		[]any{"authentication_error", "invalid x-api-key"},
		[]any{"rate_limit_error", "This request would exceed your rate limit."},
		[]any{"api_error", "Something broke."})...)
}

type openAI struct{}

func (openAI) events(n int, turn Turn, _ string) []string {
	call := fmt.Sprint("call_", n)
	item := fill(`{"type":"message","role":"assistant","content":[{"type":"output_text","text":%s}]}`, turn.Text)
	switch {
	case turn.Write != "":
		lines := "+" + strings.ReplaceAll(strings.TrimSuffix(turn.Content, "\n"), "\n", "\n+")
		patch := "*** Begin Patch\n*** Add File: " + turn.Write + "\n" + lines + "\n*** End Patch\n"
		item = fill(`{"type":"custom_tool_call","call_id":%s,"name":"apply_patch","input":%s}`, call, patch)
	case turn.Shell != "":
		item = fill(`{"type":"function_call","call_id":%s,"name":"exec_command","arguments":%s}`, call, fill(`{"cmd":%s}`, turn.Shell))
	}
	done := `{"type":"response.output_item.done","item":` + item + `}`
	if reason := map[Ending]string{Length: "max_output_tokens", Refusal: "content_filter"}[turn.Ending]; reason != "" {
		return []string{done, fill(`{"type":"response.incomplete","response":{"status":"incomplete","incomplete_details":{"reason":%s}}}`, reason)}
	}
	return []string{
		done,
		fill(`{"type":"response.completed","response":{"id":%s,"usage":{"input_tokens":%s,"output_tokens":%s,"total_tokens":%s}}}`,
			fmt.Sprint("resp_", n), InputTokens, OutputTokens, InputTokens+OutputTokens),
	}
}

func (openAI) refusal(status int) string {
	return fill(`{"error":{"code":%s,"message":%s}}`, pick(status,
		[]any{"context_length_exceeded", "The input exceeds the context window of this model."},
		[]any{"invalid_api_key", "Incorrect API key provided."},
		[]any{"rate_limit_exceeded", "Slow down."},
		[]any{"server_error", "Something broke."})...)
}

type gemini struct{}

func (gemini) events(_ int, turn Turn, _ string) []string {
	part := fill(`{"text":%s}`, turn.Text)
	switch {
	case turn.Thought != "":
		part = fill(`{"text":%s,"thought":true}`, turn.Thought)
	case turn.Write != "":
		part = fill(`{"functionCall":{"name":"write_file","args":{"file_path":%s,"content":%s}}}`, turn.Write, turn.Content)
	case turn.Shell != "":
		part = fill(`{"functionCall":{"name":"run_shell_command","args":{"command":%s}}}`, turn.Shell)
	}
	usage := fill(`{"promptTokenCount":%s,"candidatesTokenCount":%s,"totalTokenCount":%s}`, InputTokens, OutputTokens, InputTokens+OutputTokens)
	finish := cmp.Or(map[Ending]string{Length: "MAX_TOKENS", Refusal: "SAFETY"}[turn.Ending], "STOP")
	return []string{`{"candidates":[{"content":{"role":"model","parts":[` + part + `]},"finishReason":"` + finish + `"}],"usageMetadata":` + usage + `}`}
}

func (gemini) refusal(status int) string {
	return fill(`{"error":{"status":%s,"message":%s,"code":%s}}`, append(pick(status,
		[]any{"INVALID_ARGUMENT", "The input token count (1200000) exceeds the maximum number of tokens allowed (1048576)."},
		[]any{"UNAUTHENTICATED", "The request has no valid credentials."},
		[]any{"RESOURCE_EXHAUSTED", "Slow down."},
		[]any{"INTERNAL", "Something broke."}), status)...)
}

func pick(status int, tooLong, badKey, limited, other []any) []any {
	byStatus := map[int]*[]any{http.StatusBadRequest: &tooLong, http.StatusUnauthorized: &badKey, http.StatusTooManyRequests: &limited}
	return *cmp.Or(byStatus[status], &other)
}
