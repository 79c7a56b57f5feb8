package sipheader

import (
	"slices"
	"strings"
	"testing"
)

func TestSplit(t *testing.T) {
	got := Split(`"a, \"b" <sip:a,b@c>;x="1,2" ,, sip:d@e`, ',')
	if want := []string{`"a, \"b" <sip:a,b@c>;x="1,2"`, "sip:d@e"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestURIAndParam(t *testing.T) {
	for _, c := range []struct {
		value, uri, tag string
		tagged          bool
	}{
		{`<sip:a@b;tag=inner>;tag=1`, "sip:a@b;tag=inner", "1", true},
		{`sip:a@b ; TAG = 1`, "sip:a@b", "1", true},
		{`"x;tag=2 <y>" <sip:a@fd00::19>`, "sip:a@fd00::19", "", false},
		{`sip:a@b;+sip.instance="<urn:x>";tag="a\"b"`, "sip:a@b", `a"b`, true},
		{`<sip:a@b>;tag`, "sip:a@b", "", true},
		{`<sip:a@b;tag=1`, "", "", false},
	} {
		tag, tagged := Param(c.value, "tag")
		if uri := URI(c.value); uri != c.uri || tag != c.tag || tagged != c.tagged {
			t.Errorf("%s: got %q, %q and %v", c.value, uri, tag, tagged)
		}
	}
}

func FuzzValue(f *testing.F) {
	f.Add(`"a\"" <sip:a@b;lr>;tag="1", sip:c@d`)
	f.Fuzz(func(t *testing.T, value string) {
		for _, item := range Split(value, ',') {
			tag, _ := Param(item, "tag")
			address, err := Address(item)
			if !strings.Contains(value, URI(item)) || len(tag) > len(item) || err == nil && address.String() != URI(item) {
				t.Errorf("%q gives the URI %q, the address %v and the tag %q", item, URI(item), address, tag)
			}
		}
	})
}
