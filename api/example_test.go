package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"mcpttd/api"
	"mcpttd/api/server"
)

// An app joins a group session and hears a short call.
func Example() {
	socket, stop := startDaemon() // a real app uses api.DefaultSocket
	defer stop()

	ctx := context.Background()
	client, err := api.Dial(ctx, socket)
	if err != nil {
		panic(err)
	}
	defer client.Close()
	_, err = client.Join(ctx, api.Join{Group: "sip:fire@mcx.example.org", Session: "sip:call-7@mcx.example.org"})
	if err != nil {
		panic(err)
	}
	for {
		event, err := client.Receive(ctx)
		if err != nil {
			panic(err)
		}
		switch e := event.(type) {
		case api.Mapped:
			fmt.Println("on bearer", e.Bearer)
		case api.PathChanged:
			fmt.Println("the server sends by", e.Path)
		case api.Frame:
			fmt.Println("a packet of", len(e.Packet), "octets")
		case api.Unmapped:
			fmt.Println("ended by", e.Reason)
			return
		}
	}
	// Output:
	// on bearer 000001
	// the server sends by broadcast
	// a packet of 12 octets
	// ended by unmap
}

func ExampleMerger() {
	var merger api.Merger
	play := func(path string, sequence uint16) {
		if merger.First(rtpPacket(0xb0b, sequence, 320*uint32(sequence))) {
			fmt.Println("play", sequence, "from", path)
		}
	}
	play("unicast", 1)
	play("unicast", 2)
	play("broadcast", 2)
	play("broadcast", 3)
	// Output:
	// play 1 from unicast
	// play 2 from unicast
	// play 3 from broadcast
}

// shortCall stands in for the daemon: it plays a call to whoever joins.
type shortCall struct{}

func (shortCall) Handle(call *server.Call) {
	if _, ok := call.Request.(api.Join); !ok {
		call.Reply(api.HelloReply{Protocol: api.Protocol})
		return
	}
	call.Reply(api.JoinReply{Handle: 1})
	call.Conn.Send(mapped(1), api.PathChanged{Handle: 1, Path: api.Broadcast})
	call.Conn.Frame(api.RTP, false, 1, append(make([]byte, 8), rtpPacket(0xb0b, 1, 0)...))
	call.Conn.Send(api.Unmapped{Handle: 1, Reason: api.ReasonUnmap})
}

func (shortCall) Stalled(*server.Conn) {}
func (shortCall) Closed(*server.Conn)  {}

func startDaemon() (socket string, stop func()) {
	dir, err := os.MkdirTemp("", "api")
	if err != nil {
		log.Fatal(err)
	}
	socket = filepath.Join(dir, "api.sock")
	s, err := server.Reserve(server.Config{Path: socket})
	if err == nil {
		err = s.Listen()
	}
	if err != nil {
		log.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- s.Run(ctx, shortCall{}) }()
	return socket, func() {
		cancel()
		if err := errors.Join(<-stopped, os.RemoveAll(dir)); err != nil {
			log.Fatal(err)
		}
	}
}
