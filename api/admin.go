package api

// The requests of an operator. Only root and the daemon's own user may make them.

// Reload has the daemon read its configuration again, as SIGHUP does. A file that
// it refuses gives [CodeBadConfiguration], and changes nothing.
type Reload struct{}

// ReloadReply answers [Reload].
type ReloadReply struct {
	// Users is the number of users that the daemon now serves.
	Users int `json:"users"`
	// RestartNeeded lists the changed keys that only a restart puts in force.
	RestartNeeded []string `json:"restart_needed,omitempty"`
}

// Check has the daemon examine its own set-up, with its own groups, credentials
// and sandbox.
type Check struct{}

// CheckReply answers [Check].
type CheckReply struct {
	// Config is the path of the daemon's configuration file.
	Config string    `json:"config"`
	Checks []Finding `json:"checks"`
}

// Finding is the outcome of one check.
type Finding struct {
	Check  string      `json:"check"`
	Result CheckResult `json:"result"`
	Detail string      `json:"detail"`
	Cure   string      `json:"cure,omitempty"`
}

// CheckResult says how a check has ended.
type CheckResult string

// The results of a check. Only a failure keeps the daemon from doing its job.
const (
	CheckOK   CheckResult = "ok"
	CheckWarn CheckResult = "warn"
	CheckFail CheckResult = "fail"
	CheckSkip CheckResult = "skip"
)

// Op returns "reload".
func (Reload) Op() string { return "reload" }

// Op returns "check".
func (Check) Op() string { return "check" }
