package phase

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// toolCache is where one build tool or package manager keeps what it can fetch or build again.
type toolCache struct {
	// The folder is the one that variable names, or else this one in the home folder.
	variable, inHome string
	// parts, if set, are the only things in the folder that may be written. The rest
	// holds programs and settings.
	parts []string
	// If program is installed, missing folders are made, since it could not make them
	// from inside the sandbox.
	program string
}

var toolCaches = []toolCache{
	{variable: "XDG_CACHE_HOME", inHome: ".cache", program: "sh"},
	{variable: "GOCACHE", program: "go"},
	{variable: "GOMODCACHE", program: "go"},
	{variable: "GOPATH", inHome: "go", parts: []string{"pkg"}, program: "go"},
	{variable: "npm_config_cache", inHome: ".npm", program: "npm"},
	{variable: "NPM_CONFIG_CACHE", program: "npm"},
	{variable: "XDG_DATA_HOME", inHome: ".local/share", parts: []string{"pnpm/store"}, program: "pnpm"},
	{variable: "PNPM_HOME", parts: []string{"store"}, program: "pnpm"},
	{variable: "YARN_CACHE_FOLDER", program: "yarn"},
	{variable: "YARN_GLOBAL_FOLDER", inHome: ".yarn/berry", program: "yarn"},
	{variable: "BUN_INSTALL_CACHE_DIR", inHome: ".bun/install/cache", program: "bun"},
	{variable: "DENO_DIR", program: "deno"},
	{variable: "PIP_CACHE_DIR", program: "pip"},
	{variable: "UV_CACHE_DIR", program: "uv"},
	{variable: "CARGO_HOME", inHome: ".cargo", parts: []string{"registry", "git"}, program: "cargo"},
	{variable: "CARGO_HOME", inHome: ".cargo", parts: []string{".package-cache", ".package-cache-mutate"}},
	{inHome: ".m2", parts: []string{"repository", "wrapper"}, program: "java"},
	{variable: "GRADLE_USER_HOME", inHome: ".gradle", program: "java",
		parts: []string{".tmp", "build-scan-data", "caches", "daemon", "jdks", "kotlin-profile", "native", "notifications", "workers", "wrapper"}},
	{inHome: ".ivy2/cache"},
	{variable: "NUGET_PACKAGES", inHome: ".nuget/packages", program: "dotnet"},
	{variable: "CCACHE_DIR", inHome: ".ccache"},
	{variable: "SCCACHE_DIR", program: "sccache"},
}

// sharedMemory is where Python's multiprocessing and browsers keep their semaphores and buffers.
const sharedMemory = "/dev/shm"

// cachePath is a cache, and the program whose presence makes it worth making.
type cachePath struct{ path, program string }

// usualCaches lists the caches of the tools, as they would find them with env
// added to our environment.
func usualCaches(env []string) []cachePath {
	getenv := func(name string) string {
		for _, entry := range slices.Backward(env) {
			if value, ok := strings.CutPrefix(entry, name+"="); ok {
				return value
			}
		}
		return os.Getenv(name)
	}
	home := getenv("HOME")
	goSettings := readGoSettings(cmp.Or(getenv("GOENV"), filepath.Join(cmp.Or(getenv("XDG_CONFIG_HOME"), home+"/.config"), "go/env")))
	caches := []cachePath{{path: sharedMemory}}
	for _, c := range toolCaches {
		// GOPATH is a list, and the first entry has the cache.
		folder, _, _ := strings.Cut(cmp.Or(getenv(c.variable), goSettings[c.variable]), ":")
		if folder == "" && c.inHome != "" {
			folder = filepath.Join(home, c.inHome)
		}
		if !filepath.IsAbs(folder) {
			continue
		}
		if c.parts == nil {
			caches = append(caches, cachePath{folder, c.program})
		}
		for _, part := range c.parts {
			caches = append(caches, cachePath{filepath.Join(folder, part), c.program})
		}
	}
	return caches
}

// readGoSettings reads the file that `go env -w` writes.
func readGoSettings(path string) map[string]string {
	text, _ := os.ReadFile(path)
	settings := map[string]string{}
	for line := range strings.Lines(string(text)) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok {
			settings[name] = value
		}
	}
	return settings
}

// excluding gives the real paths that cover the caches but no protected folder. It
// is worked out for each call, since an earlier one may have put a link in a cache.
func excluding(caches []cachePath, protected []string) (paths []string) {
	for i, path := range protected {
		protected[i] = realPath(path)
	}
	installed := map[string]bool{"": false}
	for _, c := range caches {
		if _, err := os.Lstat(c.path); err != nil {
			if _, known := installed[c.program]; !known {
				_, err := exec.LookPath(c.program)
				installed[c.program] = err == nil
			}
			if !installed[c.program] || insideAny(realPath(c.path), protected) || os.MkdirAll(c.path, 0o755) != nil {
				continue
			}
		}
		paths = appendAround(paths, realPath(c.path), protected)
	}
	return paths
}

// appendAround adds path or, if a protected folder is inside it, all else that it
// holds. Landlock can only allow, and cannot make an exception.
func appendAround(paths []string, path string, protected []string) []string {
	switch {
	case insideAny(path, protected):
		return paths
	case !slices.ContainsFunc(protected, func(folder string) bool { return inside(folder, path) }):
		return append(paths, path)
	}
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		if entry.Type()&os.ModeSymlink == 0 {
			paths = appendAround(paths, filepath.Join(path, entry.Name()), protected)
		}
	}
	return paths
}

func inside(path, folder string) bool {
	return path == folder || strings.HasPrefix(path, strings.TrimSuffix(folder, "/")+"/")
}

func insideAny(path string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return inside(path, folder) })
}

// realPath follows the links in as much of a path as exists.
func realPath(path string) string {
	path, _ = filepath.Abs(path)
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(realPath(parent), filepath.Base(path))
	}
	return path
}
