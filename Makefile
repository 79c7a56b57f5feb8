# make            build the programs into build/
# make install    install them and the service files (DESTDIR, PREFIX)
# make deb        build Debian packages into dist/ (ARCHES, VERSION, MAINTAINER)
# make test       run the tests (TESTFLAGS=-short leaves out the slowest)
# make lint       run go vet and golangci-lint
# make fuzz       run every fuzz target (FUZZTIME for each; PACKAGES)
# make model      run the model test for over a million events (SEED)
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

PREFIX    ?= /usr/local
BINDIR    ?= $(PREFIX)/bin
LIBDIR    ?= $(PREFIX)/lib
DATADIR   ?= $(PREFIX)/share
# Older versions of polkit do not look under /usr/local.
POLKITDIR ?= $(if $(filter /usr,$(PREFIX)),/usr/share,/etc)/polkit-1/rules.d

PROGRAMS := $(patsubst cmd/%/main.go,$(BUILD)/%,$(wildcard cmd/*/main.go))
SOURCES  := go.mod go.sum $(shell find api client cmd $(wildcard internal) mbmsif radio store -type f ! -name '*_test.go' ! -path '*/testdata/*')

define compile
CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X mcpttd/cmd/internal/version.release=$(VERSION)' -o '$(BUILD)/' ./cmd/...
@touch $(PROGRAMS)
endef

.PHONY: all install deb test lint fuzz model kills bench clean

all:
	$(compile)

# This rule lets `sudo make install` do without Go once `make` has run.
$(PROGRAMS) &: $(SOURCES)
	$(compile)

install: $(PROGRAMS)
	install -D -m 0755 -t '$(DESTDIR)$(BINDIR)' $(PROGRAMS)
	install -D -m 0644 -t '$(DESTDIR)$(LIBDIR)/systemd/system' packaging/systemd/mcpttd.service
	sed -i 's|=/usr/bin/mcpttd |=$(BINDIR)/mcpttd |' '$(DESTDIR)$(LIBDIR)/systemd/system/mcpttd.service'
	install -D -m 0644 packaging/systemd/sysusers.conf '$(DESTDIR)$(LIBDIR)/sysusers.d/mcpttd.conf'
	install -D -m 0644 packaging/sysctl.conf '$(DESTDIR)$(LIBDIR)/sysctl.d/60-mcpttd.conf'
	install -D -m 0644 packaging/polkit.rules '$(DESTDIR)$(POLKITDIR)/60-mcpttd.rules'
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/mcpttd' packaging/mcpttd.toml packaging/systemd/serial-port.conf packaging/systemd/rohc-packet.conf
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/man/man1' packaging/man/*.1
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/man/man5' packaging/man/*.5
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/man/man8' packaging/man/*.8
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/bash-completion/completions' packaging/completions/bash/*
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)' packaging/completions/zsh/*
	install -D -m 0644 -t '$(DESTDIR)$(DATADIR)/fish/vendor_completions.d' packaging/completions/fish/*
	for page in $(wildcard README.md docs/*.md); do install -D -m 0644 $$page '$(DESTDIR)$(DATADIR)/doc/mcpttd/'$$page || exit; done
	test -e '$(DESTDIR)/etc/mcpttd/mcpttd.toml' || install -D -m 0644 -t '$(DESTDIR)/etc/mcpttd' packaging/mcpttd.toml

deb: $(ARCHES:%=deb-%)

# Debian's armhf is Go's arm with GOARM=7. Its other two names are Go's own.
deb-%:
	rm -rf '$(BUILD)/$*'
	GOOS=linux GOARCH=$(*:armhf=arm) GOARM=7 $(MAKE) install BUILD='$(BUILD)/$*' DESTDIR='$(BUILD)/$*/tree' PREFIX=/usr
	packaging/debian/pack '$(BUILD)/$*/tree' '$(VERSION)' $* '$(MAINTAINER)' '$(DIST)/mcpttd_$(VERSION)_$*.deb'

test:
	$(GO) test $(TESTFLAGS) $(PACKAGES)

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

kills:
	$(GO) test -count 1 -timeout 1h -run '^TestKill$$' $(TESTFLAGS) ./test/faults -kills 200

bench:
	$(GO) test -p 1 -run '^$$' -bench . -benchtime 1x -timeout 30m ./test/bench
	$(GO) test -p 1 -run '^$$' -bench . -benchmem ./api/... ./client/... ./mbmsif/... ./store/...

clean:
	rm -rf '$(BUILD)' '$(DIST)'
