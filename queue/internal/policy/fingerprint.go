package policy

import (
	"fmt"
	"hash/fnv"
	"regexp"
	"strings"
	"sync"

	"github.com/barnum/barnum/steps"
)

// volatile matches what changes between two runs of the same failing command.
// Plain small numbers stay: "3 tests failed" and "2 tests failed" are progress.
var volatile = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(strings.Join([]string{
		`(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +(?:\d\d? +[A-Z][a-z]{2}|[A-Z][a-z]{2} +\d\d?)\b`,
		`\d{4}[-/]\d\d[-/]\d\dT?`,
		`\d\d?:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?`,
		`\b(?:\d+(?:\.\d+)? ?(?:ns|[uµm]s|s|secs?|seconds?|m|mins?|minutes?|h))+\b`,
		`(?i:\b[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b)`,
		`(?i:\b0x[0-9a-f]+\b)`,
		`\b\d{9,}(?:\.\d+)?\b`,
		`(?i:\b(?:pid|tid|process|thread|goroutine|port|attempt|seed|job|request|run|task|build)[ =:#]+\d+\b)`,
		`(?i:(?:\b|_)id"?[ =:#]+"?[\w-]+)|[a-z]I[dD]"?[ =:#]+"?[\w-]+`,
		`\[\d{3,7}\]`,
		`\b(?:req|msg|ses|run|call|toolu)_[A-Za-z0-9]{6,}\b`,
		`(?:localhost|127\.0\.0\.1|\[::1\]):\d+`,
		`\btmp\.[A-Za-z0-9]{6,}\b`,
		`/worktrees/tree-\d+`,
		`\bbarnum/[0-9a-z]+/\d+`,
	}, "|"))
})

// A temporary path keeps its last part when that is a file name, since which
// file is wrong is part of the error.
var temporary = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?:/private)?(?:/var/folders|/var/tmp|/dev/shm|/tmp)/[^\s:'"()\[\],;]+`)
})

var hexID = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b[0-9a-f]{7,}\b`) })

// Fingerprint is the same for failures that differ only in times, ids and temporary paths.
func Fingerprint(step string, f *steps.Failure) string {
	text := temporary().ReplaceAllStringFunc(f.Message, func(path string) string {
		_, below, _ := strings.Cut(path, "tmp/")
		if name := path[strings.LastIndexByte(path, '/'):]; name != "/"+below && sourceName(name) {
			return "*" + name
		}
		return "*"
	})
	text = volatile().ReplaceAllString(text, "*")
	text = hexID().ReplaceAllStringFunc(text, func(word string) string {
		if strings.ContainsAny(word, "0123456789") {
			return "*"
		}
		return word
	})
	sum := fnv.New64a()
	_, _ = fmt.Fprint(sum, step, "\x00", f.Class, "\x00", strings.Join(strings.Fields(text), " "))
	return fmt.Sprintf("%016x", sum.Sum64())
}

// sourceName reports a name that a person chose, such as /main.go.
func sourceName(name string) bool {
	stem, extension, found := strings.Cut(name, ".")
	return found && len(extension) <= 4 && !strings.HasPrefix(stem, "/tmp") && !strings.ContainsAny(stem, "0123456789")
}
