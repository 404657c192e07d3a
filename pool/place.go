package pool

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/barnum/barnum/pool/internal/spool"
)

const defaultPool = "default"

// The roots when none is named. Ours ignores TMPDIR, which often differs
// between a run and an agent's shell, and is not troupe's, which the first user
// of a machine would own.
var (
	defaultRoot       = fmt.Sprintf("/tmp/barnum-%d", os.Geteuid())
	defaultTroupeRoot = "/tmp/troupe"
)

// place is where a pool's attached agents wait, and where its troupe daemon would.
type place struct{ spool, troupe spool.Spool }

func locate(root, pool string) (place, error) {
	return locateAt(cmp.Or(root, os.Getenv("AGENT_POOL_ROOT")), pool)
}

// locateAt takes an empty root for the default one, whatever the environment says.
func locateAt(root, pool string) (place, error) {
	pool = cmp.Or(pool, defaultPool)
	if pool == "." || pool == ".." || strings.ContainsAny(pool, "/\x00") {
		return place{}, fmt.Errorf("pool %q is a path, but --pool takes a name; give the folder with --root", pool)
	}
	if root == "" {
		return place{spool.Spool{Root: defaultRoot, Pool: pool}, spool.Spool{Root: defaultTroupeRoot, Pool: pool}}, nil
	}
	root, err := filepath.Abs(root)
	if err != nil {
		return place{}, fmt.Errorf("cannot find the pool's root: %w", err)
	}
	named := spool.Spool{Root: root, Pool: pool}
	return place{named, named}, nil
}
