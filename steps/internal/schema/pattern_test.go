package schema

import (
	"strings"
	"testing"

	"github.com/dlclark/regexp2/v2"
)

// This matches without a check's time limit, which a busy machine could reach.
func TestBacktrackingHasRoomForLongText(t *testing.T) {
	pattern, err := compileECMA(`^(?:(?!ab).)*$`, regexp2.Unicode)
	if err != nil {
		t.Fatal(err)
	}
	if matched, err := pattern.MatchString(strings.Repeat("a", 200_000)); !matched || err != nil {
		t.Errorf("got %v, %v; want a match", matched, err)
	}
}
