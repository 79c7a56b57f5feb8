package e2e

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var (
	kms                    = must(testkms.New(testkms.Config{Seed: "e2e"}))
	mscck1, mscck2         = kms.Key(mikey.MSCCK, 1), kms.Key(mikey.MSCCK, 2)
	musik1, musik2, musik3 = kms.Key(mikey.MuSiK, 1), kms.Key(mikey.MuSiK, 2), kms.Key(mikey.MuSiK, 3)
	// keyTime is when every key is sent, so that all are in one key period.
	keyTime = time.Now()
)

// withKeyFiles returns a [[user]] table, and writes the files that it names.
func withKeyFiles(t *testing.T, user message.Identity) string {
	files := must(kms.WriteFiles(t.TempDir(), user.MCPTTID.String(), keyTime, 2))
	return rig.UserTable(user, fmt.Sprintf("kms_files = [%q, %q]", files[0], files[1]))
}

func seal(key mikey.Key, to message.Identity) []byte {
	return must(kms.Seal(key, rig.PSI.String(), to.MCPTTID.String(), keyTime))
}

// protectedBy returns the announcement of a bearer under an MSCCK.
func protectedBy(sealed []byte, b rig.Bearer) message.Content {
	b.General.MIKEY = sealed
	return rig.Announcing(b)
}

// download returns the MuSiK of some groups or, with none, the default one.
func download(system radio.System, sealed []byte, groups ...string) message.Content {
	d := usage.Download{System: system, Default: len(groups) == 0}
	for _, group := range groups {
		d.Groups = append(d.Groups, must(sipuri.Parse(group)))
	}
	return message.Content{Downloads: []usage.Download{d}, MIKEY: sealed}
}

// under returns the server's side of a key.
func under(key mikey.Key) func(packet []byte) []byte {
	protector := must(srtcp.NewProtector(must(srtcp.NewKey(key.ID, key.Secret, key.Rand, key.CSID))))
	return func(packet []byte) []byte { return must(protector.Protect(packet)) }
}

func taken(sequence uint16) []byte { return rig.Taken("sip:bob@mcx.example.org", sequence) }

// setKey is an app's keys.set.
func setKey(app *rig.App, kind string, key mikey.Key, groups ...string) {
	app.Call("keys.set", rig.Object{
		"kind": kind, "key_id": api.KeyID(key.ID), "key": hex.EncodeToString(key.Secret), "rand": hex.EncodeToString(key.Rand), "groups": groups,
	})
}

// protectedCall returns a call under mscck1, and the sender of that key.
func protectedCall(t *testing.T, more string) (*scene, func([]byte) []byte) {
	t.Helper()
	s, control := newScene(t, rig.Config{Users: withKeyFiles(t, rig.Alice), More: more}, rig.LTE(1)), under(mscck1)
	s.Server.Tell(rig.Alice, protectedBy(seal(mscck1, rig.Alice), s.bearer))
	s.Server.Expect("listening 000001")
	s.air.Send(s.bearer.General.Addr, control(rig.Control(s.call.Map())))
	s.Server.Expect("listening 000001 s1")
	return s, control
}

func (s *scene) keepMappedUnder(control func([]byte) []byte) (stop func()) {
	return rig.Every(s.t, tick, func() { s.air.Send(s.bearer.General.Addr, control(rig.Control(s.call.Map()))) })
}

func TestOnlyTheMSCCKControls(t *testing.T) {
	t.Parallel()
	s, control := protectedCall(t, "")
	equal(t, "protected", s.Status().Bearers[0].Protected, true)
	general, other, impostor := s.bearer.General.Addr, rig.NewCall(s.bearer, 2), mscck1
	impostor.Secret = mscck2.Secret
	forge := under(impostor)
	other.Media, other.Floor = s.call.Media, s.call.Floor

	// The replays are of a true Unmap, and of a true Map that would displace the group.
	replays := [][]byte{control(rig.Control(s.call.Unmap())), control(rig.Control(other.Map()))}
	for _, packet := range replays {
		s.air.Send(general, packet)
	}
	s.Server.Expect("not-listening 000001 s1")
	s.air.Send(general, control(rig.Control(s.call.Map())))
	s.Server.Expect("listening 000001 s1")

	for _, plain := range [][]byte{rig.Control(s.call.Unmap()), rig.Control(other.Map())} {
		replays = append(replays, plain, forge(plain))
	}
	for _, packet := range replays {
		s.air.Send(s.call.Media, packet) // where they have not been before
		s.air.Send(general, packet)
	}
	third := rig.NewCall(s.bearer, 3)
	s.app.Join(third)
	s.air.Send(general, control(rig.Control(third.Map())))
	s.Server.Expect("listening 000001 s3")
	hearsOnly(t, s.app, s.handle, speak(s.air, s.call))

	s.air.Send(s.call.Media, control(rig.Control(s.call.Unmap())))
	s.Server.Expect("not-listening 000001 s1")
}

func TestDefaultAndExplicitMuSiK(t *testing.T) {
	t.Parallel()
	for _, bearer := range []rig.Bearer{rig.LTE(1), rig.MBS(1, radio.Broadcast)} {
		t.Run(string(bearer.System), func(t *testing.T) {
			t.Parallel()
			s, special := newScene(t, rig.Config{Users: withKeyFiles(t, rig.Alice)}, bearer), rig.NewCall(bearer, 2)
			s.Server.Tell(rig.Alice, download(bearer.System, seal(musik2, rig.Alice), special.Group))
			s.Server.Tell(rig.Alice, download(bearer.System, seal(musik1, rig.Alice)))
			s.begin()
			handle := s.app.Join(special)
			s.air.Send(bearer.General.Addr, rig.Control(special.Map()))
			s.Server.Expect("listening 000001 s2")

			standard, explicit := under(musik1), under(musik2)
			for _, packet := range [][]byte{rig.Idle(1), explicit(rig.Idle(2)), standard(rig.Idle(3))} {
				s.air.Send(s.call.Floor, packet)
			}
			for _, packet := range [][]byte{rig.Idle(4), standard(rig.Idle(5)), explicit(rig.Idle(6))} {
				s.air.Send(special.Floor, packet)
			}
			hearsOnly(t, s.app, s.handle, rig.Idle(3))
			hearsOnly(t, s.app, handle, rig.Idle(6))
		})
	}
}

func TestRekeyingLosesNothing(t *testing.T) {
	t.Parallel()
	s, oldControl := protectedCall(t, "")
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik1, rig.Alice)))
	oldFloor, newFloor, said := under(musik1), under(musik2), [][]byte(nil)
	say := func(protect func([]byte) []byte) {
		said = append(said, rig.Idle(uint16(len(said))))
		s.air.Send(s.call.Floor, protect(said[len(said)-1]))
	}
	stop := rig.Every(t, tick/10, func() { say(oldFloor) })
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik2, rig.Alice)))
	s.Server.Tell(rig.Alice, protectedBy(seal(mscck2, rig.Alice), s.bearer))
	stop()
	say(newFloor)
	say(oldFloor)
	say(newFloor)
	hearsOnly(t, s.app, s.handle, said...)

	s.air.Send(s.call.Floor, oldControl(rig.Control(s.call.Unmap())))
	s.Server.AwaitBeliefs("000001")
	s.air.Send(s.bearer.General.Addr, under(mscck2)(rig.Control(s.call.Map())))
	s.Server.AwaitBeliefs("000001", "000001 s1")
}

func TestBadKeyMessageLeavesTheKeys(t *testing.T) {
	t.Parallel()
	s, control := protectedCall(t, "")
	stop := s.keepMappedUnder(control)
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik1, rig.Alice)))
	for _, key := range []mikey.Key{mscck2, musik2} {
		tampered := seal(key, rig.Alice)
		tampered[len(tampered)-100] ^= 1
		for cause, sealed := range map[string][]byte{
			"signature":      tampered,
			"another user":   seal(key, bob),
			"another sender": must(kms.Seal(key, "sip:mallory@mcx.example.org", rig.Alice.MCPTTID.String(), keyTime)),
		} {
			content := download(radio.MBMS, sealed)
			if key.ID == mscck2.ID {
				content = protectedBy(sealed, s.bearer)
			}
			response := s.Server.Send(rig.Alice, content)
			refused(t, response, 488, `"136 `)
			refused(t, response, 488, cause)
		}
	}
	s.air.Send(s.call.Floor, under(musik2)(rig.Idle(1)))
	s.air.Send(s.call.Floor, under(musik1)(rig.Idle(2)))
	hearsOnly(t, s.app, s.handle, rig.Idle(2))
	stop()
	s.air.Send(s.call.Floor, control(rig.Control(s.call.Unmap())))
	s.Server.Expect("not-listening 000001 s1")
}

func TestOnlyTheConfiguredServerSignsKeys(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: withKeyFiles(t, rig.Alice) + "server = 'sip:keys@mcx.example.org'\n"})
	refused(t, d.Server.Send(rig.Alice, protectedBy(seal(mscck1, rig.Alice), rig.LTE(1))), 488, "another sender")
	d.Server.Tell(rig.Alice, protectedBy(must(kms.Seal(mscck1, "sip:keys@mcx.example.org", rig.Alice.MCPTTID.String(), keyTime)), rig.LTE(1)))
	d.Server.Expect("listening 000001")
}

func TestRetiredAndMisplacedKeysAreRefused(t *testing.T) {
	t.Parallel()
	d, bearer := rig.Start(t, rig.Config{Users: withKeyFiles(t, rig.Alice)}), rig.LTE(1)
	later := func(key mikey.Key) []byte {
		return must(kms.Seal(key, rig.PSI.String(), rig.Alice.MCPTTID.String(), keyTime.Add(time.Hour)))
	}
	for range 2 {
		d.Server.Tell(rig.Alice, protectedBy(later(mscck2), bearer))
		d.Server.Tell(rig.Alice, download(radio.MBMS, later(musik2)))
		restart(d)
		refused(t, d.Server.Send(rig.Alice, protectedBy(seal(mscck1, rig.Alice), bearer)), 488, "is older than key 50000002")
		refused(t, d.Server.Send(rig.Alice, download(radio.MBMS, seal(musik1, rig.Alice))), 488, "is older than key 60000002")
	}
	refused(t, d.Server.Send(rig.Alice, download(radio.MBMS, later(mscck2))), 488, "wrong purpose")
}

func TestAppAllowsClearFloorMessages(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.app.Call("keys.set", rig.Object{
		"kind": "musik", "key_id": api.KeyID(musik1.ID), "key": hex.EncodeToString(musik1.Secret), "rand": hex.EncodeToString(musik1.Rand),
		"allow_clear": true,
	})
	s.air.Send(s.call.Floor, under(musik1)(rig.Idle(1)))
	s.air.Send(s.call.Floor, rig.Idle(2))
	hearsOnly(t, s.app, s.handle, rig.Idle(1), rig.Idle(2))
}

func TestProtectionSurvivesRestartAndNoKeyIsWritten(t *testing.T) {
	t.Parallel()
	metrics := rig.FreeAddr(t)
	s, control := protectedCall(t, fmt.Sprintf("[log]\nlevel = 'debug'\n[metrics]\nlisten = %q", metrics))
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik1, rig.Alice)))
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik2, rig.Alice)))
	s.Server.Tell(rig.Alice, protectedBy(seal(mscck2, rig.Alice), s.bearer))
	restart(s.Daemon)
	s.rejoin()
	awaitReport(s.Server, "listening 000001")

	s.air.Send(s.bearer.General.Addr, rig.Control(rig.NewCall(s.bearer, 2).Map()))
	s.air.Send(s.bearer.General.Addr, control(rig.Control(s.call.Map()))) // under the key before
	s.await("path", "path", "broadcast")
	equal(t, "the number of mappings", len(s.Status().Mappings), 1)
	for _, packet := range [][]byte{rig.Idle(1), under(musik1)(rig.Idle(2)), under(musik2)(rig.Idle(3))} {
		s.air.Send(s.call.Floor, packet)
	}
	hearsOnly(t, s.app, s.handle, rig.Idle(2), rig.Idle(3))
	setKey(s.app, "musik", musik3, "sip:g3@mcx.example.org")
	s.Server.Tell(rig.Alice, download(radio.MBMS, seal(musik2, rig.Alice)))

	response, err := http.Get("http://" + metrics.String() + "/metrics")
	rig.Must(t, err)
	defer response.Body.Close()
	written := map[string]string{"the metrics": string(must(io.ReadAll(response.Body))), "the status": ctl(t, s.Daemon, "status", "--json")}
	contains(t, "the metrics", written["the metrics"], "mcpttd_")
	s.Kill()
	written["the log"] = s.Log()
	for _, path := range must(filepath.Glob(s.Store + "*")) {
		written[path] = string(must(os.ReadFile(path)))
	}
	for what, text := range written {
		for _, key := range []mikey.Key{mscck1, mscck2, musik1, musik2, musik3} {
			lacks(t, what, text, string(key.Secret), hex.EncodeToString(key.Secret), base64.StdEncoding.EncodeToString(key.Secret[:15]))
		}
	}
}

func TestAppOpensTheKeys(t *testing.T) {
	t.Parallel()
	s, control, floor := newScene(t, rig.Config{}, rig.LTE(1)), under(mscck1), under(musik1)
	sealedControl, sealedFloor := seal(mscck1, rig.Alice), seal(musik1, rig.Alice)
	told := func(app *rig.App) {
		t.Helper()
		app.Await(rig.Object{"event": "mikey", "kind": "mscck", "key_id": "50000001", "user": rig.Alice.MCPTTID, "server": rig.PSI,
			"message": base64.StdEncoding.EncodeToString(sealedControl)})
		app.Await(rig.Object{"event": "mikey", "kind": "musik", "key_id": "60000001", "groups": []string{s.call.Group},
			"message": base64.StdEncoding.EncodeToString(sealedFloor)})
	}
	s.app.Call("watch", nil)
	s.Server.Tell(rig.Alice, protectedBy(sealedControl, s.bearer))
	s.Server.Tell(rig.Alice, download(radio.MBMS, sealedFloor, s.call.Group))
	told(s.app)

	for turn := range uint16(2) {
		late := s.Connect()
		late.Call("watch", nil)
		told(late)
		s.AwaitReason(api.ReasonNeedsKeys)
		s.Server.AwaitBeliefs()
		setKey(s.app, "mscck", mscck1)
		s.Server.AwaitBeliefs("000001")
		stop := s.keepMappedUnder(control)
		awaitSessionReason(t, s.Daemon, api.ReasonNeedsKeys)
		setKey(s.app, "musik", musik1)
		s.Server.AwaitBeliefs("000001", "000001 s1")
		s.air.Send(s.call.Floor, floor(rig.Idle(turn)))
		hearsOnly(t, s.app, s.handle, rig.Idle(turn))
		stop()

		restart(s.Daemon)
		s.rejoin()
	}
}

func awaitSessionReason(t *testing.T, d *rig.Daemon, reason api.Reason) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if sessions := d.Status().Sessions; sessions[0].Reason != reason {
			return fmt.Errorf("want the reason %q in %+v", reason, sessions)
		}
		return nil
	})
}

func TestReloadBringsKeyFiles(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Tell(rig.Alice, protectedBy(seal(mscck1, rig.Alice), rig.LTE(1)))
	d.AwaitReason(api.ReasonNeedsKeys)
	reload(t, d, rig.Config{Users: withKeyFiles(t, rig.Alice)})
	d.Server.Expect("listening 000001")
}

func TestUnreadableFloorNeedsAnSRTCPJoin(t *testing.T) {
	t.Parallel()
	s, floor := inCall(t, rig.Config{}), under(musik1)
	s.air.KeepMapped(s.call)
	stop := rig.Every(t, tick, func() { s.air.Send(s.call.Floor, floor(rig.Idle(1))) })
	s.Server.Expect("not-listening 000001 s1")
	awaitSessionReason(t, s.Daemon, api.ReasonUnreadable)
	equal(t, "the frames", s.app.Frames(), nil)

	s.app.Call("update", rig.Object{"handle": s.handle, "srtcp": true})
	s.Server.Expect("listening 000001 s1")
	stop()
	packet := floor(rig.Idle(2))
	s.air.Send(s.call.Floor, packet)
	equal(t, "the frame", s.app.AwaitPacket(packet), rig.Frame{Kind: 2, Flags: 1, Handle: s.handle, Packet: packet})
}

func TestEachUserGetsWhatItsKeysOpen(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: withKeyFiles(t, rig.Alice) + withKeyFiles(t, bob) + withKeyFiles(t, carol)})
	air, call, apps, control := rig.NewAir(t), rig.NewCall(rig.LTE(1), 1), map[string]*rig.App{}, under(mscck1)
	for user, keys := range map[message.Identity][2]mikey.Key{rig.Alice: {mscck1, musik1}, bob: {mscck1, musik2}, carol: {mscck2, musik1}} {
		d.Server.Tell(user, protectedBy(seal(keys[0], user), call.Bearer))
		d.Server.Tell(user, download(radio.MBMS, seal(keys[1], user)))
		apps[user.MCPTTID.User()] = d.Connect()
		apps[user.MCPTTID.User()].JoinWith(call, as(user))
	}
	rig.Every(t, tick, func() { air.Send(call.Bearer.General.Addr, control(rig.Control(call.Map()))) })
	d.Server.AwaitBeliefs(listening("alice", "bob")...) // Carol can read no Map

	air.Send(call.Floor, under(musik1)(rig.Idle(1)))
	air.Send(call.Floor, under(musik2)(rig.Idle(2)))
	speech := speak(air, call)
	for name, floor := range map[string][]byte{"alice": rig.Idle(1), "bob": rig.Idle(2)} {
		hearsOnly(t, apps[name], apps[name].AwaitPacket(speech).Handle, floor, speech)
	}
	equal(t, "Carol's frames", apps["carol"].Frames(), nil)
}
