package adapter

import (
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/barnum/barnum/steps"
)

var noon = time.Date(2030, time.December, 30, 12, 0, 0, 0, time.UTC)

func TestClassify(t *testing.T) {
	const limit = steps.Class("limit")
	for want, texts := range map[steps.Class][]string{
		steps.Deterministic: {
			"Invalid API key", "INVALID_API_KEY", "API key not valid", "Credit balance is too low", "Not logged in", "HTTP 401",
			"429 insufficient_quota", "Quota exceeded. Check your plan and billing details.",
		},
		steps.BudgetExhausted: {"Prompt is too long", "out of room in the model's Context Window", "context_length_exceeded"},
		limit: {
			"Rate limit reached", "rate_limit_error", "You've hit your weekly limit", "5-hour limit reached", "API Error: 429",
			"Too Many Requests", `{"code": 429}`, "RESOURCE_EXHAUSTED", "Quota exceeded for metric requests",
		},
		steps.Transient: {"", "API Error: 500", "main.go:429: undefined", "wrote 401 lines", "status 4290", "context deadline exceeded", "a moderate limit on size"},
	} {
		for _, text := range texts {
			problem := Classify(text, noon)
			if problem.Limited {
				problem.Class = limit
			}
			if problem.Class != want {
				t.Errorf("%q is %s, want %s", text, problem.Class, want)
			}
		}
	}
}

func TestResetTime(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"Please try again in 20s.":                           20 * time.Second,
		"try again in 1.5 seconds":                           1500 * time.Millisecond,
		"retry in 250ms":                                     250 * time.Millisecond,
		"Retrying after 4000ms...":                           4 * time.Second,
		"Your quota will reset after 1h2m3s.":                time.Hour + 2*time.Minute + 3*time.Second,
		"Try again in 2 days, 3 hours and 4 minutes.":        51*time.Hour + 4*time.Minute,
		"Retry-After: 90":                                    90 * time.Second,
		"usage limit reached|1924866000":                     time.Hour,
		"resets at 2030-12-30T15:00:00+01:00":                2 * time.Hour,
		"You will regain access on 2031-01-01 at 00:00 UTC.": 36 * time.Hour,
		"resets 2030-12-30 15:00":                            3 * time.Hour,
		"resets on 2030-12-31.":                              12 * time.Hour,
		"reset at 2030-12-30T15:00:00.123Z":                  3 * time.Hour,
		"reset at 2030-12-30T15:00:00":                       3 * time.Hour,
		"reset at 2030-12-30 23:00:00 +0800 CST":             3 * time.Hour,
		"try again at 2030-12-30 3:00 PM PST":                11 * time.Hour,
		"until 2030-12-30 20:30 UTC+5:30":                    3 * time.Hour,
		"resets 2030-12-31 00:00 (Asia/Tokyo)":               3 * time.Hour,
		`"resets_at": "2030-12-30T10:00:00-05:00"`:           3 * time.Hour,
		"resets at 16:00 CET":                                3 * time.Hour,
		"resets 2030-12-30 15:00 XYT":                        0,
		"resets 2030-13-45 15:00":                            0,
		"resets 3pm":                                         3 * time.Hour,
		"resets 12am":                                        12 * time.Hour,
		"Try again at 9:30 AM.":                              21*time.Hour + 30*time.Minute,
		"resets at 14:05":                                    2*time.Hour + 5*time.Minute,
		"resets 3pm (America/New_York)":                      8 * time.Hour,
		"try again at Jan 2nd, 2031 12:00 PM":                72 * time.Hour,
		"resets 11:59am":                                     0,
		"resets 3pm (Nowhere/Else)":                          0,
		"resets at 2020-01-01T00:00:00Z":                     0,
		"retry 3 of 5":                                       0,
		"try again in 5 months":                              0,
		"try again in 99999999999999999999999 days":          0,
	} {
		got := ResetTime(text, noon)
		if want == 0 && !got.IsZero() || want != 0 && got.Sub(noon) != want {
			t.Errorf("%q gives %v, want %v from noon", text, got, want)
		}
	}
}
