package pool

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
)

// MayStillWrite reports that an attached agent lost its claim on a task in this
// folder, and so may still write there. That holds for the rest of the run,
// resumes included, since we cannot stop such an agent or see it end.
func (p *Pool) MayStillWrite(dir string) bool {
	if _, known := p.abandoned.Load(filepath.Clean(dir)); known || p.options.Dir == "" {
		return known
	}
	_, err := os.Lstat(p.abandonedMarker(dir))
	return err == nil
}

// abandon records a folder for MayStillWrite, and returns the warning for the user.
func (p *Pool) abandon(who, dir string) string {
	p.abandoned.Store(filepath.Clean(dir), true)
	if p.options.Dir != "" {
		marker := p.abandonedMarker(dir)
		err := os.MkdirAll(filepath.Dir(marker), 0o700)
		if err == nil {
			err = os.WriteFile(marker, nil, 0o600)
		}
		if err != nil {
			p.notifyOnce(fmt.Sprintf("warning: after a resume, another task may be given %s: %v", dir, err))
		}
	}
	return fmt.Sprintf("%s no longer has its task, but may still be at work in %s; that folder is not used again, and what it writes there is not kept; stop that agent", who, dir)
}

func (p *Pool) abandonedMarker(dir string) string {
	return filepath.Join(p.options.Dir, "abandoned", fmt.Sprintf("%x", sha256.Sum256([]byte(filepath.Clean(dir)))))
}
