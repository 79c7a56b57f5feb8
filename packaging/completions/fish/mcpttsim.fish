set -l first __fish_use_subcommand
set -l run '__fish_seen_subcommand_from run'

complete -c mcpttsim -f
complete -c mcpttsim -l help -d "print the help"
complete -c mcpttsim -n $first -l version -d "print the version"
complete -c mcpttsim -n $first -a help -d "Explain a command"
complete -c mcpttsim -n $first -a demo -d "Play a call that loses its broadcast, with a daemon of its own"
complete -c mcpttsim -n $first -a run -d "Play a scenario against a daemon"
complete -c mcpttsim -n $first -a scenarios -d "List the built-in scenarios, or write them to a folder"
complete -c mcpttsim -n $first -a keys -d "Write a user's key files from the test KMS"

complete -c mcpttsim -n '__fish_seen_subcommand_from demo run' -l log -d "show the daemon's log"
complete -c mcpttsim -n '__fish_seen_subcommand_from run keys' -l seed -x -d "the test KMS's seed"
complete -c mcpttsim -n '__fish_seen_subcommand_from scenarios keys' -l write -rF -d "the folder for the files"

complete -c mcpttsim -n $run -F -a "(mcpttsim scenarios | string replace -r ' +' \t)"
complete -c mcpttsim -n $run -l bench -d "start a daemon for this run"
complete -c mcpttsim -n $run -l users -x -d "give it so many users"
complete -c mcpttsim -n $run -l config -rF -d "a running daemon's configuration"
complete -c mcpttsim -n $run -l socket -rF -d "its socket"
complete -c mcpttsim -n $run -l listen -x -d "where the server takes SIP"
complete -c mcpttsim -n $run -l daemon -x -d "where the daemon takes SIP"
complete -c mcpttsim -n $run -l interface -xa '(__fish_print_interfaces)' -d "send multicast here, not on loopback"
complete -c mcpttsim -n $run -l ipv6 -d "use IPv6 multicast"
complete -c mcpttsim -n $run -l timeout -x -d "how long an expected event may take"
complete -c mcpttsim -n $run -l quiet -d "print the summary without the timeline"
