package console

import (
	"bytes"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

const (
	eraseLine  = "\x1b[K"
	eraseBelow = "\x1b[J"
	wrapOff    = "\x1b[?7l"
	wrapOn     = "\x1b[?7h"
)

// frame writes text over the old panel, and the new panel below it. The cursor
// is left on an empty line above the panel: there it stays right however a
// resize rewraps the lines, and an echoed ^C does no harm.
func frame(text []byte, panel []string) []byte {
	var out bytes.Buffer
	// Erasing from the top left corner would copy the screen into the scrollback.
	erase := "\r" + eraseLine + " " + eraseBelow + "\r"
	if len(text) > 0 || len(panel) == 0 {
		out.WriteString(erase)
		out.Write(text)
	}
	if len(panel) == 0 {
		return out.Bytes()
	}
	out.WriteString("\r" + eraseLine + wrapOff)
	for _, line := range panel {
		out.WriteString("\r\n" + line + eraseLine)
	}
	fmt.Fprintf(&out, "%s%s\x1b[%dA\r", eraseBelow, wrapOn, len(panel))
	return out.Bytes()
}

// IsTerminal reports that file is a terminal which can move its cursor.
func IsTerminal(file *os.File) bool {
	return os.Getenv("TERM") != "dumb" && term.IsTerminal(int(file.Fd()))
}

// HasColor reports that file is a terminal whose user has not set NO_COLOR.
func HasColor(file *os.File) bool { return os.Getenv("NO_COLOR") == "" && IsTerminal(file) }

// Size is the window's columns and rows, or zeros if file is not a terminal.
func Size(file *os.File) (width, height int) {
	width, height, err := term.GetSize(int(file.Fd()))
	switch {
	case err != nil:
		return 0, 0
	case width == 0 || height == 0:
		return 80, 24
	}
	return width, height
}

// InBackground reports that the terminal now belongs to another job, such as the user's shell.
func InBackground(file *os.File) bool {
	owner, err := unix.IoctlGetInt(int(file.Fd()), unix.TIOCGPGRP)
	return err == nil && owner != 0 && owner != unix.Getpgrp()
}
