# make            build the programs into build/
# make install    install them and the service files (DESTDIR, PREFIX)
# make uninstall  remove them again; the configuration and the store stay
# make deb        build Debian packages into dist/ (ARCHES, VERSION, MAINTAINER)
# make test       run the tests (TESTFLAGS=-short leaves out the slowest)
# make lint       run go vet and golangci-lint
# make boot-test  try the package under a booted systemd, in a container (root; TREE, MIRROR)
# make fuzz       run every fuzz target (FUZZTIME for each; PACKAGES)
# make model      run the model tests for over a million events (SEED)
# make kills      kill the daemon at 200 seeded points, and check each restart
# make bench      measure the built daemon beside socat, on an idle machine

GO            ?= go
GOLANGCI_LINT ?= golangci-lint
VERSION       ?= $(shell sed -n 's/^var release = "\(.*\)"/\1/p' cmd/internal/version/version.go)
MAINTAINER    ?= mcpttd developers <mcpttd@example.invalid>
ARCHES        ?= amd64 arm64 armhf
PACKAGES      ?= ./...
FUZZTIME      ?= 1m
SEED          ?= 2
BUILD         ?= build
DIST          ?= dist
TREE          ?= /var/tmp/mcpttd-boot-test

PREFIX    ?= /usr/local
BINDIR    ?= $(PREFIX)/bin
LIBDIR    ?= $(PREFIX)/lib
DATADIR   ?= $(PREFIX)/share
# Older versions of polkit do not look under /usr/local.
POLKITDIR ?= $(if $(filter /usr,$(PREFIX)),/usr/share,/etc)/polkit-1/rules.d
DOCDIR    ?= $(DATADIR)/doc/mcpttd
ZSHDIR    ?= $(DATADIR)/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)

NATIVE    = $(shell dpkg --print-architecture)
PROGRAMS := $(patsubst cmd/%/main.go,$(BUILD)/%,$(wildcard cmd/*/main.go))
DROP_INS := $(addprefix packaging/systemd/,serial-port.conf rohc-packet.conf relay.conf)
SOURCES  := go.mod go.sum $(shell find api client cmd internal mbmsif radio store -type f ! -name '*_test.go' ! -path '*/testdata/*')

define compile
CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X mcpttd/cmd/internal/version.release=$(VERSION)' -o '$(BUILD)/' ./cmd/...
@touch $(PROGRAMS)
CGO_ENABLED=0 GO='$(GO)' packaging/notices >'$(BUILD)/copyright.new'
@mv '$(BUILD)/copyright.new' '$(BUILD)/copyright'
endef

# files calls $1 for everything that is installed, with its mode, its sources and
# its place. A place that ends in a slash is a folder.
define files
$(call $1,0755,$(PROGRAMS),$(BINDIR)/)
$(call $1,0644,packaging/systemd/mcpttd.service,$(LIBDIR)/systemd/system/)
$(call $1,0644,packaging/systemd/sysusers.conf,$(LIBDIR)/sysusers.d/mcpttd.conf)
$(call $1,0644,packaging/sysctl.conf,$(LIBDIR)/sysctl.d/60-mcpttd.conf)
$(call $1,0644,packaging/polkit.rules,$(POLKITDIR)/60-mcpttd.rules)
$(call $1,0644,packaging/mcpttd.toml packaging/firewall.nft $(DROP_INS),$(DATADIR)/mcpttd/)
$(call $1,0644,$(wildcard packaging/man/*.1),$(DATADIR)/man/man1/)
$(call $1,0644,$(wildcard packaging/man/*.5),$(DATADIR)/man/man5/)
$(call $1,0644,$(wildcard packaging/man/*.8),$(DATADIR)/man/man8/)
$(call $1,0644,$(wildcard packaging/completions/bash/*),$(DATADIR)/bash-completion/completions/)
$(call $1,0644,$(wildcard packaging/completions/zsh/*),$(ZSHDIR)/)
$(call $1,0644,$(wildcard packaging/completions/fish/*),$(DATADIR)/fish/vendor_completions.d/)
$(call $1,0644,README.md $(BUILD)/copyright,$(DOCDIR)/)
$(call $1,0644,$(wildcard docs/*.md),$(DOCDIR)/docs/)
$(call $1,0644,$(wildcard radio/internal/dialect/builtin/*),$(DOCDIR)/examples/dialects/)
endef
copy   = install -D -m $1 $(if $(filter %/,$3),-t '$(DESTDIR)$3' $2,$2 '$(DESTDIR)$3')
remove = rm -f $(if $(filter %/,$3),$(foreach name,$(notdir $2),'$(DESTDIR)$3$(name)'),'$(DESTDIR)$3')

.PHONY: all install uninstall deb test boot-test lint fuzz model kills bench clean

all:
	$(compile)

# This rule lets `sudo make install` do without Go once `make` has run.
$(PROGRAMS) $(BUILD)/copyright &: $(SOURCES) packaging/notices
	$(compile)

install: $(PROGRAMS) $(BUILD)/copyright
	$(call files,copy)
	sed -i 's|=/usr/bin/mcptt|=$(BINDIR)/mcptt|' '$(DESTDIR)$(LIBDIR)/systemd/system/mcpttd.service'
	sed -E -i -f packaging/links.sed '$(DESTDIR)$(DOCDIR)/README.md' '$(DESTDIR)$(DOCDIR)/docs/'*.md
	test -e '$(DESTDIR)/etc/mcpttd/mcpttd.toml' || install -D -m 0644 -t '$(DESTDIR)/etc/mcpttd' packaging/mcpttd.toml

uninstall:
	$(call files,remove)
	for own in '$(DESTDIR)$(DATADIR)/mcpttd' '$(DESTDIR)$(DOCDIR)'; do test ! -d "$$own" || find "$$own" -type d -empty -delete; done

deb: $(ARCHES:%=deb-%)

# Debian's armhf is Go's arm with GOARM=7. Its other two names are Go's own.
deb-%:
	rm -rf '$(BUILD)/$*'
	GOOS=linux GOARCH=$(*:armhf=arm) GOARM=7 $(MAKE) install BUILD='$(BUILD)/$*' DESTDIR='$(BUILD)/$*/tree' PREFIX=/usr
	packaging/debian/pack '$(BUILD)/$*/tree' '$(VERSION)' $* '$(MAINTAINER)' '$(DIST)/mcpttd_$(VERSION)_$*.deb'

test:
	$(GO) test $(TESTFLAGS) $(PACKAGES)

boot-test:
	test -d '$(TREE)' || test/boot/container build '$(TREE)'
	$(MAKE) deb ARCHES=$(NATIVE)
	CGO_ENABLED=0 $(GO) test -v -count 1 -timeout 20m ./test/boot $(TESTFLAGS) \
		-tree '$(abspath $(TREE))' -deb '$(abspath $(DIST))/mcpttd_$(VERSION)_$(NATIVE).deb'

lint:
	$(GO) vet $(PACKAGES)
	$(GOLANGCI_LINT) run $(PACKAGES)

# `go test -list` prints a package's targets, and then a line with its name.
# Minimizing is cut short, or one large input would use up a target's time.
fuzz:
	@set -e; list=$$($(GO) test -list '^Fuzz' $(PACKAGES)) || { echo "$$list"; exit 1; }; \
	echo "$$list" | awk '/^Fuzz/ { t[n++] = $$1 } /^ok/ { for (i = 0; i < n; i++) print $$2, t[i]; n = 0 }' | \
	while read -r package target; do \
		echo "$$package $$target"; \
		$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime '$(FUZZTIME)' -fuzzminimizetime 200x $(TESTFLAGS) "$$package"; \
	done

model:
	$(GO) test -v -count 1 -timeout 1h -run '^TestModel$$' ./client/internal/rules -rapid.checks 10000 -rapid.seed $(SEED)
	$(GO) test -v -count 1 -timeout 1h -run '^TestModel$$' ./client/internal/call -model.runs 20000

kills:
	$(GO) test -count 1 -timeout 1h -run '^TestKill$$' $(TESTFLAGS) ./test/faults -kills 200

bench:
	$(GO) test -p 1 -run '^$$' -bench . -benchtime 1x -timeout 30m ./test/bench
	$(GO) test -p 1 -run '^$$' -bench . -benchmem ./api/... ./client/... ./mbmsif/... ./store/...

clean:
	rm -rf '$(BUILD)' '$(DIST)'
