// Package bench measures the built daemon from outside. "make bench" runs it, and
// a benchmark fails where it misses its target by more than noise explains.
package bench

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// report prints a figure, and fails the benchmark if it is above limit.
func report(b *testing.B, value float64, unit string, limit float64) {
	b.Helper()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(value, unit)
	if limit > 0 && value > limit {
		b.Errorf("%.3g %s; the limit is %g", value, unit, limit)
	}
}

// reportTimes prints the median and the 99th percentile, which has the limit.
func reportTimes(b *testing.B, name string, times []time.Duration, limitMS float64) {
	b.Helper()
	report(b, millis(median(times)), "ms-"+name+"-p50", 0)
	report(b, millis(quantile(times, 0.99)), "ms-"+name+"-p99", limitMS)
}

// quantile returns the value that a share q of the values do not exceed.
func quantile[T cmp.Ordered](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[min(int(q*float64(len(values))), len(values)-1)]
}

func median[T cmp.Ordered](values []T) T { return quantile(values, 0.5) }

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// cpuTime returns the time for which a process has run, in all its threads.
func cpuTime(b *testing.B, pid int) time.Duration {
	var t unix.Timespec
	rig.Must(b, unix.ClockGettime(int32(^pid<<3|2), &t)) // as clock_getcpuclockid(3) makes it
	return time.Duration(t.Nano())
}

// counter sums a line of the status files that pattern matches under /proc/PID.
func counter(b *testing.B, pid int, pattern, name string) float64 {
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/%s", pid, pattern))
	rig.Must(b, err)
	sum := 0.0
	for _, file := range files {
		text, err := os.ReadFile(file)
		rig.Must(b, err)
		value, err := strconv.ParseFloat(string(regexp.MustCompile(`(?m)^` + name + `:\s*(\d+)`).FindSubmatch(text)[1]), 64)
		rig.Must(b, err)
		sum += value
	}
	return sum
}

// peakMiB returns the most memory that the daemon has had resident.
func peakMiB(b *testing.B, pid int) float64 {
	return counter(b, pid, "status", "VmHWM") / 1024
}

// pace calls send count times, at a steady rate.
func pace(count, perSecond int, send func(n int)) {
	start := time.Now()
	for n := range count {
		due := start.Add(time.Duration(n+1) * time.Second / time.Duration(perSecond))
		for wait := time.Until(due); wait > 0; wait = time.Until(due) {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil) // finer than time.Sleep
		}
		send(n)
	}
}

// keepMapped repeats a call's Map as a server does.
func keepMapped(b *testing.B, air *rig.Air, call rig.Call) {
	packet := rig.Control(call.Map())
	rig.Every(b, 500*time.Millisecond, func() { air.Send(call.Bearer.General.Addr, packet) })
}
