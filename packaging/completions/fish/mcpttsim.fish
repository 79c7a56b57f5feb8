# Generated from the program's flags: see cmd/internal/cli/clitest.
complete -c mcpttsim -f

set -l verbs demo run scenarios keys
complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -l version -d 'print the version'
complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -l help -d 'print the help'
complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -a help -d 'Explain a command'

complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -a demo -d 'Play a call that loses its broadcast, with a daemon of its own'
complete -c mcpttsim -n '__fish_seen_subcommand_from demo' -l log -d 'show the log of the daemon that is started for the run'
complete -c mcpttsim -n '__fish_seen_subcommand_from demo' -l record -rF -d 'save what the first user'\''s app hears in an .awb FILE'

complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -a run -d 'Play a scenario against a daemon'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l bench -d 'start a daemon for this run, in a temporary folder'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l config -rF -d 'the running daemon'\''s configuration FILE (default /etc/mcpttd/mcpttd.toml)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l daemon -x -d 'the daemon'\''s SIP ADDRESS (default: its sip.listen)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l interface -x -d 'send multicast on the interface NAME with TTL 1, not on loopback'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l ipv6 -d 'use IPv6 multicast, which loopback does not carry'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l json -d 'print the result as JSON, and the timeline on standard error'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l listen -x -d 'the server'\''s SIP ADDRESS (default: the daemon'\''s sip.proxy)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l log -d 'show the log of the daemon that is started for the run'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l quiet -d 'leave out the timeline'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l record -rF -d 'save what the first user'\''s app hears in an .awb FILE'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l seed -x -d 'the TEXT from which the test KMS makes its keys (default mcpttsim)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l socket -rF -d 'the PATH of the daemon'\''s socket (default: its api.socket)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l timeout -x -d 'the TIME that an expected event may take (default 15s)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -l users -x -d 'give that daemon N users (default: as the scenario says)'
complete -c mcpttsim -n '__fish_seen_subcommand_from run' -F

complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -a scenarios -d 'List the built-in scenarios, or write them to a folder'
complete -c mcpttsim -n '__fish_seen_subcommand_from scenarios' -l write -xa '(__fish_complete_directories)' -d 'write their files into this FOLDER instead, to read or change; none is overwritten'

complete -c mcpttsim -n "not __fish_seen_subcommand_from $verbs" -a keys -d 'Write a user'\''s key files from the test KMS'
complete -c mcpttsim -n '__fish_seen_subcommand_from keys' -l seed -x -d 'the TEXT from which the test KMS makes its keys (default mcpttsim)'
complete -c mcpttsim -n '__fish_seen_subcommand_from keys' -l write -xa '(__fish_complete_directories)' -d 'put them into this FOLDER, which is for this user alone (required)'
