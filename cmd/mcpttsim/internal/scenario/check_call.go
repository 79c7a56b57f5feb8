package scenario

import (
	"cmp"
	"slices"

	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/internal/tomlfile"
	"mcpttd/mbmsif/subchannel"
)

// The checks of the actions that concern calls, and of the faults put into them.

func (c *checker) call(key string, call *Call) {
	c.group(key+".group", call.Group)
	call.By = cmp.Or(call.By, dispatcher)
}

func (c *checker) hangUp(key, name string) {
	c.group(key, name)
	c.talking[name] = false
}

func (c *checker) talk(key string, t *Talk) {
	if c.group(key+".group", t.Group) && c.talking[t.Group] {
		c.fault(key, "the floor of %s is taken already: release it first", t.Group)
	}
	c.talking[t.Group] = t.For.Duration == 0
	t.By = cmp.Or(t.By, dispatcher)
	c.duration(key+".for", t.For, 0, maxTime)
	c.speech(key, &t.Speech, callSpeech)
}

func (c *checker) release(key, name string) {
	if c.group(key, name) && !c.talking[name] {
		c.fault(key, "nobody talks in %s", name)
	}
	c.talking[name] = false
}

func (c *checker) join(key, name string, daemonHoldsCall bool) {
	c.group(key, name)
	c.joined[name] = true
	c.groupJoined[name] = c.groupJoined[name] || daemonHoldsCall
}

func (c *checker) leave(key, name string) {
	if c.group(key, name) && !c.joined[name] {
		c.fault(key, "no earlier step joins %s", name)
	}
}

// afterGroupJoin checks that the daemon holds a group's calls for an app.
func (c *checker) afterGroupJoin(key, name string) {
	if c.group(key, name) && !c.groupJoined[name] {
		c.fault(key, "no earlier step has group_join = %q", name)
	}
}

func (c *checker) press(key string, p *Press) {
	c.afterGroupJoin(key+".group", p.Group)
	c.duration(key+".for", p.For, 0, maxTime)
	c.speech(key, &p.Speech, answerSpeech)
}

func (c *checker) notify(key string, n *Notify) {
	c.group(key+".group", n.Group)
	c.general(key+".bearer", n.Bearer)
	n.Message = subchannel.Notify{
		ChangedBy: n.ChangedBy.String(), BroadcastAlias: n.BroadcastAlias.String(), RegroupAlias: n.RegroupAlias.String(),
	}
	if n.Status != "" {
		status, err := tomlfile.Choose(n.Status, "emergency", "imminent-peril")
		c.valid(key+".status", err)
		n.Message.Status = map[string]subchannel.NotifyStatus{"emergency": subchannel.Emergency, "imminent-peril": subchannel.ImminentPeril}[status]
	}
	if n.CallOngoing != nil {
		n.Message.Call = map[bool]subchannel.CallState{false: subchannel.NoCall, true: subchannel.CallOngoing}[*n.CallOngoing]
	}
	_, err := n.Message.Marshal()
	c.valid(key, err)
}

func (c *checker) lose(key string, l *Lose) {
	c.group(key+".group", l.Group)
	if !c.doc.Has(key+".percent") || l.Percent < 0 || l.Percent > 100 {
		c.fault(key+".percent", "give a share from 0 to 100")
	}
}

// subchannel checks the name of a group, or of a bearer with a general purpose subchannel.
func (c *checker) subchannel(key, name string) {
	switch {
	case c.Bearer(name) != nil:
		c.general(key, name)
	case c.Group(name) == nil:
		c.fault(key, "there is no [[group]] or [[bearer]] with the name %.40q", name)
	}
}

func (c *checker) forget(key string, status int) {
	if !slices.Contains(pf.ForgetStatuses, status) {
		c.fault(key, "%d is not one of the statuses %v", status, pf.ForgetStatuses)
	}
}
