package phase

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestCachesAreFoundWhereToolsKeepThem(t *testing.T) {
	home := realPath(t.TempDir())
	at := func(path string) string { return filepath.Join(home, path) }
	for _, folder := range []string{".cargo/bin", ".cargo/registry", ".config/go", "mods", "npm", "checkout/pip", "gopath/pkg", "gopath/bin"} {
		if err := os.MkdirAll(at(folder), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.WriteFile(at(".config/go/env"), []byte("GOMODCACHE="+at("mods")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	// An earlier phase may have put a link where a cache was.
	if err := os.Symlink(at("checkout"), at(".cache")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", "")
	env := []string{"XDG_CONFIG_HOME=", "GOENV="}
	for _, c := range toolCaches {
		env = append(env, c.variable+"=")
	}
	env = append(env, "HOME="+home, "npm_config_cache="+at("npm"), "PIP_CACHE_DIR="+at("checkout/pip"), "GOPATH="+at("gopath")+":/other", "GOCACHE=off")
	got := slices.DeleteFunc(excluding(usualCaches(env), []string{at("checkout")}), func(path string) bool { return path == realPath(sharedMemory) })
	if want := []string{at("mods"), at("gopath/pkg"), at("npm"), at(".cargo/registry")}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func BenchmarkSandboxPaths(b *testing.B) {
	env, protected := []string{"HOME=" + b.TempDir()}, []string{b.TempDir(), b.TempDir()}
	for b.Loop() {
		excluding(usualCaches(env), protected)
	}
}
