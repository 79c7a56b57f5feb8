package modem_test

import (
	"testing"

	"mcpttd/api"
	"mcpttd/radio"
	"mcpttd/test/rig"
)

var onExternal = rig.Config{Radio: "backend = 'external'\ninterface = 'lo'"}

func TestAProgramDrivesTheModem(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, onExternal)
	inCall(t, d, rig.LTE(1))
	d.AwaitReason(api.ReasonNoRadio)
	bearer := rig.Object{"system": "mbms", "id": "00000199f907"}
	drive := func() *rig.App {
		driver := d.Connect()
		driver.Refused("not-attached", "radio.set", nil)
		driver.Call("radio.attach", nil)
		driver.Call("radio.set", rig.Object{"areas": []int{1}})
		driver.Await(rig.Object{"event": "radio.start", "id": bearer["id"]})
		d.AwaitReason(api.ReasonInactive)
		driver.Call("radio.set", rig.Object{"active": []rig.Object{bearer}})
		d.Server.Expect(up...)
		return driver
	}

	driver := drive()
	d.Connect().Refused("busy", "radio.attach", nil)
	driver.Refused("bad-request", "radio.set", rig.Object{"areas": []int{}, "active": []rig.Object{{"system": "mbms", "id": "01"}}})
	driver.Call("radio.set", rig.Object{"active": []rig.Object{}})
	d.Server.Expect(down...)
	driver.Call("radio.set", rig.Object{"active": []rig.Object{bearer}})
	d.Server.Expect(up...)

	driver.Conn.Close()
	d.Server.Expect(down...)
	d.AwaitReason(api.ReasonNoRadio)

	driver = drive()
	driver.Call("radio.set", rig.Object{"areas": []int{2}})
	d.Server.Expect(down...)
	driver.Await(rig.Object{"event": "radio.stop", "id": bearer["id"]})
}

func TestTheProgramGetsEveryAnnouncedValue(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, onExternal)
	driver := d.Connect()
	driver.Call("radio.attach", nil)
	driver.Call("radio.set", rig.Object{"areas": []int{1}, "mbs_areas": []string{"99f907000001"}})

	mbs, lte := rig.MBS(2, radio.Multicast), rig.LTE(1)
	mbs.Frequency, mbs.GroupID, mbs.FSAIDs, mbs.PLMNs = new(uint64(632628)), "7", []radio.Octets{"\x00\x00\x0a"}, []radio.PLMN{"310410"}
	mbs.DNN, mbs.SNSSAI, mbs.IPInformation = "mcx", "1", []string{"192.0.2.1"}
	lte.Frequency, lte.Alternatives = new(uint64(6300)), []radio.Octets{"\x00\x00\x09\x00\xf1\x10"}
	announce := func() {
		content := rig.Announcing(mbs, lte)
		content.Coexistence = true // only such a body has alternative TMGIs
		d.Server.Tell(rig.Alice, content)
	}
	announce()
	driver.Await(rig.Object{
		"event": "radio.start", "system": "mbs", "id": "00000299f907", "areas": []string{"99f907000001"}, "mode": "multicast",
		"frequency": 632628, "group_id": "7", "fsa_ids": []string{"00000a"}, "plmns": []string{"310410"},
		"dnn": "mcx", "snssai": "1", "ip_information": []string{"192.0.2.1"},
	})
	driver.Await(rig.Object{
		"event": "radio.start", "system": "mbms", "id": "00000199f907", "areas": []int{1},
		"qci": 65, "frequency": 6300, "alternatives": []string{"00000900f110"},
	})

	lte.QCI = new(66)
	announce()
	driver.Await(rig.Object{"event": "radio.start", "id": "00000199f907", "qci": 66})
}
