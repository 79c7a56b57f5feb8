package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mcpttd/cmd/internal/amr"
)

// A recording saves a group's speech as an .awb file, or as an .amr one.
type recording struct {
	file     *os.File
	recorder *amr.Recorder
	// skipped counts the packets that could not be saved, and why tells of the first.
	skipped int
	why     error
}

func newRecording(path string) (*recording, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600) // it holds speech
	if err != nil {
		return nil, err
	}
	codec := amr.Wideband
	if strings.EqualFold(filepath.Ext(path), ".amr") {
		codec = amr.Narrowband
	}
	recorder, err := amr.NewRecorder(file, codec)
	if err != nil {
		file.Close()
		return nil, err
	}
	return &recording{file: file, recorder: recorder}, nil
}

// add fails only if the file cannot be written.
func (r *recording) add(packet []byte, f format) error {
	why := amr.ErrOtherCodec
	if f.amr.Codec != "" {
		why = r.recorder.Add(packet, f.amr)
		if _, ofThePacket := errors.AsType[amr.PacketError](why); !ofThePacket {
			return why
		}
	}
	if r.skipped == 0 {
		r.why = why
	}
	r.skipped++
	return nil
}

// close tells of the packets that are not in the file.
func (r *recording) close(t *tool) error {
	if r.skipped > 0 {
		t.notef("%d packets are not in %s: %v", r.skipped, r.file.Name(), r.why)
	}
	if err := errors.Join(r.recorder.Flush(), r.file.Close()); err != nil {
		return fmt.Errorf("writing the recording: %w", err)
	}
	return nil
}
