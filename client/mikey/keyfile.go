package mikey

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"mcpttd/client/internal/xmltree"
	"mcpttd/client/mikey/internal/derive"
	"mcpttd/client/mikey/internal/eccsi"
	"mcpttd/client/mikey/internal/sakke"
)

const (
	maxKeyFile = 512 << 10
	// numberBits bounds periods, offsets and period numbers, and lastSecond the
	// start of a key period, so that no arithmetic on times overflows.
	numberBits = 40
	lastSecond = 1 << numberBits
)

// certificate is a KmsCertificate: the public keys of a KMS.
type certificate struct {
	derive.Domain
	path           string
	encryption     *sakke.PublicKey
	authentication *eccsi.PublicKey
}

func (c *certificate) equal(other *certificate) bool {
	return c.Domain == other.Domain && *c.encryption == *other.encryption &&
		bytes.Equal(c.authentication.Bytes(), other.authentication.Bytes())
}

// keySet is a KmsKeySet: a user's keys for one key period. The signing keys are
// not kept, as we sign nothing.
type keySet struct {
	path, kmsURI, user string
	period             uint64
	uid                derive.UID
	secret             *sakke.ReceiverKey
	kms                *certificate // set by bind
}

// bind ties the set to the certificate of its KMS.
func (s *keySet) bind(kms *certificate) error {
	switch {
	case kms == nil:
		return fmt.Errorf("no key file has a usable KmsCertificate of its KMS %q", s.kmsURI)
	case s.period > lastSecond/kms.Period:
		return fmt.Errorf("KeyPeriodNo %d is out of range", s.period)
	case s.uid != kms.UID(s.user, s.period):
		return fmt.Errorf("the UserID of key period %d is not that of %q under the certificate in %s", s.period, s.user, kms.path)
	}
	s.kms = kms
	return nil
}

func (s *keySet) covers(t time.Time) bool {
	period, ok := s.kms.PeriodAt(t)
	return ok && period == s.period
}

// keyFile is what one response of a KMS holds.
type keyFile struct {
	certificates []*certificate
	sets         []*keySet
}

// readKeyFile returns all that is usable in a file, and the first fault.
func readKeyFile(path string) (keyFile, error) {
	body, err := readBounded(path)
	if err != nil {
		if pathError := (*fs.PathError)(nil); errors.As(err, &pathError) {
			err = pathError.Err // the caller names the file
		}
		return keyFile{}, err
	}
	defer clear(body)
	return parseKeyFile(path, body)
}

func readBounded(path string) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, cmp.Or(err, errors.New("not a regular file"))
	}
	body, err := io.ReadAll(io.LimitReader(file, maxKeyFile+1))
	if len(body) > maxKeyFile {
		return nil, fmt.Errorf("larger than %d KiB", maxKeyFile>>10)
	}
	return body, err
}

func parseKeyFile(path string, body []byte) (file keyFile, fault error) {
	root, err := xmltree.Parse(body)
	if err != nil {
		return file, err
	}
	// The two elements lie at different depths in init, certificate cache, key
	// provisioning and signed responses.
	var visit func(*xmltree.Node)
	visit = func(node *xmltree.Node) {
		f := fields{node: node}
		switch node.Name {
		case "KmsCertificate":
			if c := f.certificate(path); f.err == nil {
				file.certificates = append(file.certificates, c)
			}
		case "KmsKeySet":
			if set := f.keySet(path); f.err == nil {
				file.sets = append(file.sets, set)
			}
		default:
			for _, child := range node.Children {
				visit(child)
			}
		}
		fault = cmp.Or(fault, f.err)
	}
	visit(root)
	if fault == nil && len(file.certificates)+len(file.sets) == 0 {
		fault = errors.New("it has neither a KmsCertificate nor a KmsKeySet")
	}
	return file, fault
}
