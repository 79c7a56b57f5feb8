# Generated from the program's flags: see cmd/internal/cli/clitest.
complete -c mcpttctl -f
complete -c mcpttctl -l json -d 'print JSON, for scripts'
complete -c mcpttctl -l socket -rF -d 'the PATH of the daemon'\''s socket (default $MCPTTD_SOCKET, or /run/mcpttd/api.sock)'

set -l verbs status watch wait listen talk sim forget reload doctor bugreport decode
complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -l version -d 'print the version'
complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -l help -d 'print the help'
complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a help -d 'Explain a command'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a status -d 'Show the calls, and whether each bearer is listened to and, if not, why'
complete -c mcpttctl -n '__fish_seen_subcommand_from status' -l user -x -d 'show only the user with this MCPTT-ID'
complete -c mcpttctl -n '__fish_seen_subcommand_from status' -l verbose -d 'add every announced value, the subchannels and the counters'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a watch -d 'Print the daemon'\''s events as they happen'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a wait -d 'Wait until the daemon is ready, registered or listening'
complete -c mcpttctl -n '__fish_seen_subcommand_from wait' -l for -xa 'ready registered listening' -d 'what to wait for: ready|registered|listening (required)'
complete -c mcpttctl -n '__fish_seen_subcommand_from wait' -l timeout -x -d 'give up after this TIME, such as 30s (default: never)'
complete -c mcpttctl -n '__fish_seen_subcommand_from wait' -l user -x -d 'look only at the user with this MCPTT-ID'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a listen -d 'Join a group as an app would, and show who is talking'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l duration -x -d 'leave after this TIME, such as 30s (default: when interrupted)'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l pcap -rF -d 'write the packets to this FILE'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l record -rF -d 'save the speech in this .awb FILE (.amr for narrowband)'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l relay -x -d 'send the RTP to this UDP [ADDRESS:]PORT (default address 127.0.0.1)'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l sdp -rF -d 'describe the relayed stream in this FILE'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l session -x -d 'join only the broadcast of the session with this URI'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l type -xa 'prearranged chat' -d 'the kind of the group'\''s calls, prearranged|chat (default prearranged)'
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l user -x -d 'join as this MCPTT-ID, if the daemon has several'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a talk -d 'Take a group'\''s floor, and send speech'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l emergency -d 'make it an emergency call'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l priority -x -d 'ask with this floor priority, a NUMBER from 0 to 255'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l rtp -x -d 'send the RTP that comes to this UDP [ADDRESS:]PORT (default address 127.0.0.1)'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l timeout -x -d 'give up if the floor is not granted within this TIME'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l type -xa 'prearranged chat' -d 'the kind of the group'\''s calls, prearranged|chat (default prearranged)'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -l user -x -d 'join as this MCPTT-ID, if the daemon has several'
complete -c mcpttctl -n '__fish_seen_subcommand_from talk' -F

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a sim -d 'Tell the simulated radio what it sees'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l areas -x -d 'the LTE service areas, a LIST of numbers'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l bad -x -d 'the BEARERS whose own reception is bad'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l cell -x -d 'the serving cell, as PLMN:TAC:ID'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l fsa-ids -x -d 'the 5G frequency selection areas, a LIST in hex'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l mbs-areas -x -d 'the 5G service areas, a LIST in hex'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l mbsfn-area -x -d 'the NUMBER of the MBSFN area'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l neighbours -x -d 'the neighbouring CELLS, each as for --cell'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l others -x -d 'the BEARERS that share a multicast channel with those under a warning'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l position -x -d 'the position in degrees, as LAT,LON'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l quality -xa 'good bad' -d 'the reception of every bearer: good|bad'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l slots -x -d 'the NUMBER of bearers that can be active at once'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l suspending -x -d 'the BEARERS under a suspension or release warning'
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l technology -xa 'lte 5g' -d 'the radio access technology: lte|5g'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a forget -d 'Drop an announcement that the server never cancelled'
complete -c mcpttctl -n '__fish_seen_subcommand_from forget' -l user -x -d 'the MCPTT-ID to which it was announced, if the daemon has several'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a reload -d 'Make the daemon read its configuration again'
complete -c mcpttctl -n '__fish_seen_subcommand_from reload' -l config -rF -d 'the daemon'\''s configuration FILE, which names its socket (default /etc/mcpttd/mcpttd.toml)'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a doctor -d 'Check the configuration, the host and the daemon, and give cures'
complete -c mcpttctl -n '__fish_seen_subcommand_from doctor' -l config -rF -d 'the daemon'\''s configuration FILE, which names its socket (default /etc/mcpttd/mcpttd.toml)'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a bugreport -d 'Print all that a bug report needs, with no secret or position'
complete -c mcpttctl -n '__fish_seen_subcommand_from bugreport' -l config -rF -d 'the daemon'\''s configuration FILE, which names its socket (default /etc/mcpttd/mcpttd.toml)'

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a decode -d 'Explain SIP messages, a body, a key, a packet or a capture, offline'
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l from -x -d 'the URI that must have signed the keys (default: the server of a SIP message)'
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l kms -rF -d 'open keys with this FILE from the KMS; give it once for each file'
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l show-keys -d 'print the secrets of the keys that are opened'
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -F
