// Package errs holds the kinds of error that callers of the queue tell apart.
package errs

import (
	"errors"
	"fmt"
	"io/fs"
)

// The kinds. Package queue exports and explains them.
var (
	ErrNotFound = errors.New("not found")
	ErrInvalid  = errors.New("invalid request")
	ErrLive     = errors.New("the run is live")
	ErrNotLive  = errors.New("the run is not live")
	ErrStopped  = errors.New("the run was stopped by a fault")
)

type kindError struct {
	error
	kind error
}

func (e kindError) Unwrap() []error { return []error{e.error, e.kind} }

// New returns an error that matches kind under errors.Is, but has its own message.
func New(kind error, format string, args ...any) error {
	return kindError{fmt.Errorf(format, args...), kind}
}

// Invalid returns an error of the kind ErrInvalid.
func Invalid(format string, args ...any) error { return New(ErrInvalid, format, args...) }

// WithoutPath strips the path from a file error, for a message that names the file itself.
func WithoutPath(err error) error {
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		return inPath.Err
	}
	return err
}
