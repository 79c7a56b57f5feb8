package derive

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"mcpttd/test/testenv"
)

func TestPublishedUIDs(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "data/mikey/streamwide-vectors.md"))
	if err != nil {
		t.Fatal(err)
	}
	vectors := regexp.MustCompile(`uri: +(\S+)\s+kms_uri: +(\S+)\s+key_period: +(\d+)\s+key_period_offset: +(\d+)\s+`+
		`current_key_period_no : +(\d+)\s+generated uid (\w+)`).FindAllStringSubmatch(string(text), -1)
	if len(vectors) != 5 {
		t.Fatalf("found %d vectors, want 5", len(vectors))
	}
	number := func(text string) uint64 {
		n, _ := strconv.ParseUint(text, 10, 64)
		return n
	}
	for _, v := range vectors {
		uid := Domain{v[2], number(v[3]), number(v[4])}.UID(v[1], number(v[5]))
		if got := fmt.Sprintf("%x", uid); got != v[6] {
			t.Errorf("got %s, want %s", got, v[6])
		}
	}
}

func TestPeriodsStartAtTheOffset(t *testing.T) {
	d := Domain{Period: 100, Offset: NTPOffset + 30}
	for seconds, want := range map[int64]uint64{30: 0, 129: 0, 130: 1, 1030: 10} {
		if got, ok := d.PeriodAt(time.Unix(seconds, 0)); !ok || got != want {
			t.Errorf("second %d is in period %d (%t), want %d", seconds, got, ok, want)
		}
	}
	for _, early := range []time.Time{time.Unix(29, 0), {}} {
		if got, ok := d.PeriodAt(early); ok {
			t.Errorf("%v is in period %d", early, got)
		}
	}
	if got := d.Start(10).Unix(); got != 1030 {
		t.Errorf("period 10 starts at second %d, want 1030", got)
	}
}
