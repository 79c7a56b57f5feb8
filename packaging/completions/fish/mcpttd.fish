# Generated from the program's flags: see cmd/internal/cli/clitest.
complete -c mcpttd -f
complete -c mcpttd -l check -d 'check the configuration and the files that it names, and exit'
complete -c mcpttd -l config -rF -d 'the configuration FILE (default /etc/mcpttd/mcpttd.toml)'
complete -c mcpttd -l version -d 'print the version'
complete -c mcpttd -l help -d 'print the help'
