# Makes the links of the manual fit the place where it is installed.
s,\]\((\.\./)?radio/internal/dialect/builtin,](\1examples/dialects,g
s,\]\((\.\./)?packaging/(systemd/)?(mcpttd\.toml|firewall\.nft|(serial-port|rohc-packet|relay)\.conf)\),](\1../../mcpttd/\3),g
# The source is not installed, so a link into it leaves only its text.
s,\[([^]]*)\]\((\.\./)?(\.ci|Makefile|api|client|cmd|internal|mbmsif|packaging|radio|store|test)(/[^)]*)?\),\1,g
