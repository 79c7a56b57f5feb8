// Package cure makes errors that tell the operator what to do about them.
package cure

import (
	"errors"
	"fmt"
)

// Error is a problem with its cure. Its text is both, with a colon between.
type Error struct {
	problem error
	cure    string
}

// For begins an error. It describes the problem as [fmt.Errorf] does.
func For(format string, args ...any) Error { return Error{problem: fmt.Errorf(format, args...)} }

// Try completes the error with its cure.
func (e Error) Try(format string, args ...any) error {
	e.cure = fmt.Sprintf(format, args...)
	return e
}

func (e Error) Error() string { return e.problem.Error() + ": " + e.cure }

func (e Error) Unwrap() error { return e.problem }

// Of returns the cure that err tells, or "".
func Of(err error) string {
	e, _ := errors.AsType[Error](err)
	return e.cure
}
