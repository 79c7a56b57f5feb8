set -l verbs status watch listen sim forget doctor decode

complete -c mcpttctl -f
complete -c mcpttctl -l socket -rF -d "the daemon's socket"
complete -c mcpttctl -l json -d "print JSON, for scripts"
complete -c mcpttctl -l help -d "print the help"
complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -l version -d "print the version"
complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a help -d "Explain a command"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a status -d "Show whether each bearer is listened to and, if not, why"
complete -c mcpttctl -n '__fish_seen_subcommand_from status' -l user -x -d "show only this user"
complete -c mcpttctl -n '__fish_seen_subcommand_from status' -l verbose -d "add every announced value, the subchannels and the counters"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a watch -d "Print the daemon's events as they happen"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a listen -d "Join a group as an app would, and show who is talking"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l session -x -d "the session identity, from call control (required)"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l user -x -d "the user, if the daemon has several"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l duration -x -d "leave after this time"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l pcap -rF -d "write the RTP and floor messages to a capture"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l relay -x -d "send the RTP to this UDP port, or address and port"
complete -c mcpttctl -n '__fish_seen_subcommand_from listen' -l sdp -rF -d "describe the relayed stream for a player"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a sim -d "Tell the simulated radio what it sees"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l areas -x -d "the LTE service areas, as numbers"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l mbs-areas -x -d "the 5G service areas, in hex"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l quality -xa 'good bad' -d "the reception of every bearer, good or bad"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l bad -x -d "the bearers whose own reception is bad"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l suspending -x -d "the bearers under a suspension or release warning"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l others -x -d "the bearers that share a multicast channel with those under a warning"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l slots -x -d "how many bearers can be active at once"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l cell -x -d "the serving cell"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l neighbours -x -d "the neighbouring cells"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l mbsfn-area -x -d "the MBSFN area"
complete -c mcpttctl -n '__fish_seen_subcommand_from sim' -l position -x -d "the position, in degrees"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a forget -d "Drop an announcement that the server never cancelled"
complete -c mcpttctl -n '__fish_seen_subcommand_from forget' -l user -x -d "the user, if the daemon has several"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a doctor -d "Check the configuration, the host and the daemon, and give cures"
complete -c mcpttctl -n '__fish_seen_subcommand_from doctor' -l config -rF -d "the daemon's configuration"

complete -c mcpttctl -n "not __fish_seen_subcommand_from $verbs" -a decode -d "Explain a SIP message, a body, a key or a capture, offline"
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l kms -rF -d "open keys with this file from the KMS (repeatable)"
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l from -x -d "who must have signed the keys"
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -l show-keys -d "print the secrets of the keys that are opened"
complete -c mcpttctl -n '__fish_seen_subcommand_from decode' -F
