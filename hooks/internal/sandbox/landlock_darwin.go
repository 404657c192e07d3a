package sandbox

import (
	"errors"
	"fmt"
)

// Check says why processes cannot be confined here.
func Check() error { return errors.New("macOS does not have Landlock, which is part of Linux") }

// Confined fails without calling start.
func Confined([]string, func() error) error { return fmt.Errorf("%w: %w", ErrUnavailable, Check()) }
