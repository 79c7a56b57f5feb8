package api_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"mcpttd/api"
)

func TestSecretsAreNotPrinted(t *testing.T) {
	request := api.KeysSet{Key: api.Secret("zzz"), Rand: api.Secret("zzz")}
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %x %s", request, request, request, request.Key, request.Rand)
	must(t, json.NewEncoder(&out).Encode(request))
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "request", request, "key", request.Key)
	for _, form := range []string{"zzz", "7a7a7a", "0x7a", "122 122", "enp6"} {
		if strings.Contains(out.String(), form) {
			t.Errorf("the key shows as %s in %s", form, &out)
		}
	}
}
