package sipua

import (
	"context"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

// These tests show what the package comment says of sipgo. When one fails after
// an upgrade, some of our code can go.

// bareSipgo runs a test of sipgo's transports alone, on the network in memory.
func bareSipgo(t *testing.T, prepare func(*sip.TransportLayer), test func(*testing.T, *rig, *sip.TransportLayer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		layer := sip.NewTransportLayer(nil, parser, nil, sip.WithTransportLayerLogger(silent))
		prepare(layer)
		go func() { _ = layer.ServeUDP(rigPackets{r: r}) }()
		go func() { _ = layer.ServeTCP(rigListener{r}) }()
		defer close(r.closed)
		test(t, r, layer)
	})
}

func TestSipgoTransactionLayerHasNoOrderAndNoBound(t *testing.T) {
	var (
		transactions *sip.TransactionLayer
		held         chan *sip.ServerTx
	)
	bareSipgo(t, func(layer *sip.TransportLayer) {
		held = make(chan *sip.ServerTx, maxWaiting+1)
		transactions = sip.NewTransactionLayer(layer, sip.WithTransactionLayerLogger(silent))
		transactions.OnRequest(func(_ *sip.Request, tx *sip.ServerTx) {
			held <- tx
			<-tx.Done()
		})
	}, func(t *testing.T, r *rig, _ *sip.TransportLayer) {
		defer transactions.Close()
		for i := range maxWaiting + 1 {
			r.inject(fromServer("MESSAGE", i, "hello"), strangerAddr)
		}
		synctest.Wait()
		equal(t, "the number of requests that are handled at once", len(held), maxWaiting+1)
		equal(t, "the body that a transaction holds", string((<-held).Origin().Body()), "hello")
	})
}

func TestSipgoUDPTransportIsMuteAndNeverForgets(t *testing.T) {
	messages := 0
	bareSipgo(t, func(layer *sip.TransportLayer) {
		layer.OnMessage(func(sip.Message) { messages++ })
	}, func(t *testing.T, r *rig, layer *sip.TransportLayer) {
		for port := range uint16(1000) {
			r.inject(fromServer("MESSAGE", 1, "", "Max-Forwards: many"), netip.AddrPortFrom(strangerAddr.Addr(), port))
		}
		quiet(t, r.seen, patience)
		equal(t, "the number of messages passed on", messages, 0)
		equal(t, "the number of addresses kept, with its own", layer.Pool(udp).Size(), 1001)
	})
}

func TestSipgoTCPTransportHangsUpWithoutAnAnswer(t *testing.T) {
	for name, request := range map[string]string{
		"bad header": fromServer("MESSAGE", 1, "", "Max-Forwards: many"),
		"long body":  fromServer("MESSAGE", 1, strings.Repeat("x", maxMessage)),
		"no length":  strings.Replace(fromServer("MESSAGE", 1, ""), "Content-Length", "Other", 1),
	} {
		bareSipgo(t, func(layer *sip.TransportLayer) {
			layer.OnMessage(func(sip.Message) { t.Errorf("%s: the message is passed on", name) })
		}, func(t *testing.T, r *rig, _ *sip.TransportLayer) {
			conn := r.connectFrom(proxyAddr)
			_, _ = io.WriteString(conn, request) // it need not read it all
			answer, err := io.ReadAll(conn)
			must(t, err)
			equal(t, name+": the answer", string(answer), "")
		})
	}
}

func TestSipgoFramerBreaksAtAFold(t *testing.T) {
	request := fromServer("MESSAGE", 1, "", "Subject: a", " b")
	fold := strings.Index(request, " b\r\n")
	framer, drop := parser.NewSIPStream(), func(sip.Message) {}
	must(t, framer.ParseSIPStream([]byte(request), drop))
	equal(t, "the state at the fold", framer.ParseSIPStream([]byte(request[:fold]), drop), sip.ErrParseSipPartial)
	if framer.ParseSIPStream([]byte(request[fold:]), drop) == nil {
		t.Error("the rest is accepted")
	}
}

// requester is the hook by which sipgo's dialogs would use our connections.
type requester func(*sip.Request)

func (f requester) Request(_ context.Context, req *sip.Request) (sip.ClientTransaction, error) {
	f(req)
	return nil, io.EOF
}

func sipgoRequest(t *testing.T, text string) *sip.Request {
	msg, err := sip.ParseMessage([]byte(text))
	must(t, err)
	return msg.(*sip.Request)
}

func TestSipgoDialogKeepsItsInviteAndItsFirstTarget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		agent, err := sipgo.NewUA()
		must(t, err)
		defer agent.Close()
		client, err := sipgo.NewClient(agent)
		must(t, err)
		var bye *sip.Request
		client.TxRequester = requester(func(req *sip.Request) { bye = req })

		invite := sipgoRequest(t, fromServer("INVITE", 1, "offer", "Contact: <sip:first@mcx>"))
		tx := sip.NewServerTx("", invite, link(func(sip.Message) error { return nil }), silent)
		must(t, tx.Init())
		d, err := (&sipgo.DialogUA{Client: client}).ReadInvite(invite, tx)
		must(t, err)
		d.InviteResponse = sip.NewResponseFromRequest(d.InviteRequest, 200, "OK", nil)
		must(t, d.ReadAck(sipgoRequest(t, fromServer("ACK", 1, "")), tx))
		update := strings.Replace(fromServer("UPDATE", 1, "", "Contact: <sip:second@mcx>"), "CSeq: 1", "CSeq: 2", 1)
		must(t, d.ReadRequest(sipgoRequest(t, update), tx))
		_ = d.Bye(t.Context()) // the hook fails it
		equal(t, "the target of the BYE", bye.Recipient.User, "first")
		equal(t, "the body that the dialog holds", string(d.InviteRequest.Body()), "offer")
	})
}

func TestSipgoBlocksOnARepeatedRefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		invite := sipgoRequest(t, fromServer("INVITE", 1, ""))
		tx := sip.NewClientTx("", invite, link(func(sip.Message) error { return nil }), silent)
		must(t, tx.Init())
		defer tx.Terminate()
		go func() { <-tx.Responses() }()
		start := time.Now()
		for range 2 {
			tx.Receive(sip.NewResponseFromRequest(invite, 403, "No", nil))
		}
		equal(t, "the time for which the reader is held up", time.Since(start), sip.T2)
	})
}
