//go:build root && linux

package durability_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var cuts = flag.Int("cuts", 20, "how many times to cut the power")

// From the kernel's ext4.h.
const (
	ext4Shutdown   = 0x8004587d
	ext4NoLogFlush = 2
)

// disk is an ext4 image on a loop device.
type disk struct {
	t             *testing.T
	image, folder string
	// bootID holds what barnum reads as the kernel's boot id.
	bootID string
	boots  int
}

func newDisk(t *testing.T) *disk {
	base := t.TempDir()
	d := &disk{t: t, image: filepath.Join(base, "image"), folder: filepath.Join(base, "disk"), bootID: filepath.Join(base, "boot_id")}
	d.run("mkdir", d.folder)
	d.run("mkfs.ext4", "-q", d.image, "512M")
	d.boot()
	t.Cleanup(func() { d.run("umount", d.folder) })
	return d
}

func (d *disk) run(name string, args ...string) {
	d.t.Helper()
	if output, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		d.t.Fatalf("%s %v: %v\n%s", name, args, err, output)
	}
}

func (d *disk) boot() {
	d.run("mount", "-o", "loop", d.image, d.folder)
	d.boots++
	if err := os.WriteFile(d.bootID, fmt.Appendf(nil, "%036d\n", d.boots), 0o600); err != nil {
		d.t.Fatal(err)
	}
}

// cut drops all that has not reached the device, the journal included.
func (d *disk) cut() {
	folder, err := os.Open(d.folder)
	if err == nil {
		defer folder.Close()
		err = unix.IoctlSetPointerInt(int(folder.Fd()), ext4Shutdown, ext4NoLogFlush)
	}
	if err != nil {
		d.t.Fatal(err)
	}
}

// isolate gives a command its own namespace of processes, so that all of them die with the first.
func (d *disk) isolate(cmd *exec.Cmd) {
	const script = `mount -t proc proc /proc && mount --bind "$0" /proc/sys/kernel/random/boot_id && "$@"; exit $?`
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", script, d.bootID}, cmd.Args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS}
}

func TestACutLosesWhatWasNotSynced(t *testing.T) {
	d := newDisk(t)
	path := filepath.Join(d.folder, "file")
	d.run("sh", "-c", `echo synced > "$0"; sync "$0"; echo lost >> "$0"`, path)
	d.cut()
	d.run("umount", d.folder)
	d.boot()
	if text, err := os.ReadFile(path); string(text) != "synced\n" {
		t.Fatalf("got %q, %v", text, err)
	}
}

func TestPowerCutsFromSampleToLanding(t *testing.T) {
	d, dice := newDisk(t), rand.New(rand.NewPCG(*seed, 3))
	cut, jobs := 0, 0
	for ; cut < *cuts; jobs++ {
		folder := filepath.Join(d.folder, fmt.Sprint(jobs))
		d.run("mkdir", folder)
		p := newProject(t, dice, folder)
		p.prepare = d.isolate
		p.crash = func(first *os.Process) {
			d.cut()
			_ = first.Kill()
		}
		p.restart = func() {
			d.run("umount", d.folder)
			d.boot()
		}
		p.wholeJob(func() { d.run("sync", "-f", d.folder) })

		// What barnum has reported as landed must outlive a cut too.
		d.cut()
		p.restart()
		p.checkLanded()
		cut += p.crashes + 1
	}
	t.Logf("%d cuts over %d jobs", cut, jobs)
}
