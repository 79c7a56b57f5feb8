package api

import "fmt"

// Code is the stable name of a kind of [Error].
type Code string

// The error codes.
const (
	CodeBadRequest         Code = "bad-request" // not JSON, or a member is missing or malformed
	CodeUnknownOp          Code = "unknown-op"
	CodeTooLong            Code = "too-long"
	CodeTooManyConnections Code = "too-many-connections"
	CodeUnknownUser        Code = "unknown-user"
	CodeUnknownHandle      Code = "unknown-handle"
	CodeUnknownBearer      Code = "unknown-bearer"
	CodeUnknownToken       Code = "unknown-token"
	CodeForbidden          Code = "forbidden"
	CodeUnsupported        Code = "unsupported" // not with this configuration
	CodeNotAttached        Code = "not-attached"
	CodeBusy               Code = "busy"              // another connection is attached, or another handle has the floor
	CodeLimit              Code = "limit"             // a table is full
	CodeBadConfiguration   Code = "bad-configuration" // a reload has refused the file
	CodeUnavailable        Code = "unavailable"
	CodeInternal           Code = "internal"
)

// Error is the daemon's refusal of a request.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

// Errorf returns an Error with a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Error returns the message and the code.
func (e *Error) Error() string { return fmt.Sprintf("%s (%s)", e.Message, e.Code) }
