package rules

import (
	"cmp"

	"mcpttd/api"
)

// fault is why something is not heard. The zero fault is none.
type fault struct {
	reason api.Reason
	detail string // what the radio, the kernel or the server said, if anything
}

func (f fault) none() bool { return f.reason == "" }

// startsHold tells the losses that may flap from those that someone decided on.
func (f fault) startsHold() bool {
	switch f.reason {
	case api.ReasonNoRadio, api.ReasonOutOfArea, api.ReasonBadReception, api.ReasonInactive,
		api.ReasonActivationFailed, api.ReasonNoSlot, api.ReasonNotJoined, api.ReasonUnreadable,
		api.ReasonSilence, api.ReasonSleeping:
		return true
	}
	return false
}

// explanations tell an operator what each reason means.
var explanations = map[api.Reason]string{
	api.ReasonNoRadio:           "there is no modem in service",
	api.ReasonOutOfArea:         "the radio is in none of the bearer's areas",
	api.ReasonBadReception:      "reception is bad",
	api.ReasonInactive:          "the modem has not activated the bearer yet",
	api.ReasonActivationFailed:  "the modem could not activate the bearer",
	api.ReasonNoSlot:            "the modem has no free slot for the bearer",
	api.ReasonAnnouncedInactive: "the server has announced the bearer as inactive",
	api.ReasonMediaOnly:         "the bearer carries media only, and no joined group is mapped to it",
	api.ReasonNeedsROHC:         "the bearer is compressed with ROHC, and radio.rohc is off",
	api.ReasonNeedsKeys:         "it is protected by a key that is not at hand: set kms_files, or let an app call keys.set",
	api.ReasonNotJoined:         "the multicast subchannel cannot be joined",
	api.ReasonUnreadable:        "packets keep coming that cannot be read",
	api.ReasonHold:              "it was lost, and its return has not lasted long enough yet",
	api.ReasonNotRegistered:     "the user is not registered, or no app relays its SIP",
	api.ReasonStoreFailed:       "the store cannot be written, so nothing new is reported",
	api.ReasonAwaitingAnswer:    "the server has not accepted the report yet",
	api.ReasonRefused:           "the server has refused the report",
	api.ReasonSleeping:          "the system is going to sleep",
	api.ReasonStopping:          "the daemon is stopping, or the user was removed",
	api.ReasonCancelled:         "the server has cancelled the bearer",
	api.ReasonForgotten:         "the bearer was forgotten",
	api.ReasonNotMapped:         "the group is not mapped to a bearer",
	api.ReasonDisplaced:         "another group has been given the same address and port",
	api.ReasonNoAudioLine:       "the Map names an audio line that the announced SDP lacks",
	api.ReasonCodecMismatch:     "the bearer's codec is not one of the call's",
	api.ReasonPacketLoss:        "more of the speech is lost than listening.max_loss allows",
	api.ReasonNoSpeech:          "somebody has the floor, but no speech arrives",
	api.ReasonNoPackets:         "the group is mapped, but no packet arrives on its subchannel",
	api.ReasonAwaitingPacket:    "no recent Map or packet shows that the group can be heard",
}

func (f fault) explain() string {
	general := explanations[f.reason]
	if general != "" && f.detail != "" {
		return general + ": " + f.detail
	}
	return cmp.Or(f.detail, general)
}
