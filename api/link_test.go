package api

import (
	"bytes"
	"testing"
)

// FuzzDispatch gives a link the daemon's messages, one to a line.
func FuzzDispatch(f *testing.F) {
	f.Add([]byte(`{"id":1,"more":true,"bearers":[{"id":"01"}]}` + "\n" + `{"id":1,"bearers":[],"radio":{"areas":[1,"02"]}}`))
	f.Add([]byte(`{"id":1,"error":{"code":"limit"}}` + "\n" + `{"error":{}}`))
	f.Add([]byte(`{"event":"bearer","system":"mbs","id":"01","areas":["02"]}` + "\n\x01\x00\x00\x00\x00\x00\x00\x01rtp"))
	f.Add([]byte(`{"event":"mikey","key_id":"00000001","message":"AA=="}`))
	f.Fuzz(func(t *testing.T, messages []byte) {
		p := &pending{done: make(chan struct{})}
		l := &link{pending: map[uint64]*pending{1: p}, deliver: func(e Event, _ int) error {
			if _, err := MarshalEvent(e); err != nil {
				t.Errorf("%#v was read and cannot be written: %v", e, err)
			}
			return nil
		}}
		for message := range bytes.SplitSeq(messages, []byte("\n")) {
			if l.dispatch(message) != nil {
				return
			}
		}
		if l.pending[1] == nil && (p.err == nil) == (p.reply == nil) {
			t.Errorf("the call ended with %q and %v", p.reply, p.err)
		}
		_, _ = decodeReply[Status](p.reply, p.err)
	})
}
