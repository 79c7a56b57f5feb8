// Package version tells which release the programs were built from.
package version

// release is replaced at link time by packaged builds.
var release = "0.1.0"

// String returns the release, such as "0.1.0".
func String() string { return release }
