// Package e2e tests what the built programs do, from outside.
package e2e

import (
	"testing"

	"mcpttd/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
