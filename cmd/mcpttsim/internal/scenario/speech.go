package scenario

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"mcpttd/cmd/internal/amr"
)

// The speech of a step that names none. docs/simulator.md says how it was made.
var (
	//go:embed speech/call.awb
	callSpeech []byte
	//go:embed speech/answer.awb
	answerSpeech []byte
)

// Speech is what a step says.
type Speech struct {
	File string `toml:"speech"`
	// Frames are those of the file, or else of the built-in speech.
	Frames []amr.Frame `toml:"-"`
}

// IsSpeechFile reports whether a scenario would read a file as speech, and so not
// as text.
func IsSpeechFile(path string) bool { return strings.EqualFold(filepath.Ext(path), ".awb") }

// speech reads a step's frames. Steps that name the same file share them.
func (c *checker) speech(key string, s *Speech, builtIn []byte) {
	var err error
	if s.File == "" {
		s.Frames, err = wideband(builtIn)
	} else if s.Frames = c.speeches[s.File]; s.Frames == nil {
		s.Frames, err = c.readSpeech(s.File)
		c.speeches[s.File] = s.Frames
	}
	c.valid(key+".speech", err)
}

func (c *checker) readSpeech(name string) ([]amr.Frame, error) {
	if !IsSpeechFile(name) {
		return nil, fmt.Errorf("%.80q is not the name of an .awb file", name)
	}
	file, err := c.read(name)
	if err != nil {
		return nil, err
	}
	return wideband(file)
}

func wideband(file []byte) ([]amr.Frame, error) {
	codec, frames, err := amr.ReadAll(bytes.NewReader(file))
	switch {
	case err != nil:
		return nil, err
	case codec != amr.Wideband:
		return nil, fmt.Errorf("the file is %s, and the server has only %s", codec, amr.Wideband)
	case len(frames) == 0:
		return nil, errors.New("the file has no speech")
	}
	return frames, nil
}
