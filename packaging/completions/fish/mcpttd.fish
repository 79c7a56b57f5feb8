complete -c mcpttd -f
complete -c mcpttd -l config -rF -d "the configuration"
complete -c mcpttd -l check -d "check the configuration and exit"
complete -c mcpttd -l version -d "print the version"
complete -c mcpttd -l help -d "print the help"
