GO ?= go
# More flags for go test, such as GOTESTFLAGS='-race -run Mount'.
GOTESTFLAGS ?=
# More flags for the benchmark, such as BENCHFLAGS='-scale all'.
BENCHFLAGS ?=
# More flags for a release, such as DISTFLAGS='-version v1.2.3 -platforms linux/amd64'.
DISTFLAGS ?=

LINT_VERSION := v2.15.0
LINT_DIR := bin/golangci-lint-$(LINT_VERSION)
# Each system, a 32-bit processor and a 64-bit one of another kind. The tests build for this host.
PLATFORMS ?= linux/arm darwin/arm64 windows/amd64 freebsd/amd64
# Tests often wait for the disk or a timer, so one more runs at once than there are cores.
JOBS ?= $(shell expr $$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN) + 1)
# A new mount namespace copies every mount, and keeps its image in use. So each package's mounts are hidden from the others.
OWN_MOUNTS = $(shell unshare --mount true 2>/dev/null && echo "-exec 'unshare --mount'")
# As a release is built, and the tests' programs. They all share one copy of each package in the build cache.
AS_RELEASED := CGO_ENABLED=0 GOFLAGS="$$($(GO) env GOFLAGS) -trimpath"

.PHONY: build test test-quick test-tools bench lint cross dist test-dist clean

build:
	CGO_ENABLED=0 $(GO) build -o imgnfs ./cmd/imgnfs

# Results depend on outside tools, which Go's test cache cannot see. The longest package starts first, and
# lint has vetted the code. With -race, each process would otherwise sleep for a second as it ends.
test: test-tools
	GORACE="atexit_sleep_ms=0 $$GORACE" $(GO) test -count=1 -vet=off -p $(JOBS) -parallel $(JOBS) $(OWN_MOUNTS) $(GOTESTFLAGS) ./test/e2e ./...

# Without the emulators. These tests often wait for the disk or a timer, so more run at once than there are cores.
test-quick:
	$(GO) test -count=1 -short -p 6 -parallel 4 $(OWN_MOUNTS) $(GOTESTFLAGS) ./...

# Anywhere else, a test that lacks a tool is skipped, and names it.
test-tools:
	@if [ "$$(id -u)" = 0 ] && grep -qsx ID=debian /etc/os-release; then scripts/install-test-tools; fi

bench: build
	@if grep -qsx ID=debian /etc/os-release; then scripts/install-test-tools nfs-ganesha nfs-ganesha-vfs nfs-kernel-server fuse2fs; fi
	$(GO) run ./tools/bench -program ./imgnfs $(BENCHFLAGS)

lint: $(LINT_DIR)/golangci-lint
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .) && [ -z "$$unformatted" ] || \
		{ echo "gofmt does not pass: $$unformatted"; exit 1; }
	$(AS_RELEASED) $(GO) vet ./...
	$(AS_RELEASED) $< run ./...

$(LINT_DIR)/golangci-lint:
	$(AS_RELEASED) GOBIN="$(CURDIR)/$(LINT_DIR)" $(GO) install -ldflags=-w github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

# Checks that every package builds, unoptimised to save time, and keeps no binaries. GOARM=6 is the first Raspberry Pi.
cross:
	@set -e; for platform in $(PLATFORMS); do \
		echo "building for $$platform"; \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} GOARM=6 $(GO) build -gcflags='all=-N -l -dwarf=false' ./...; \
	done

dist:
	rm -rf dist
	$(GO) run ./tools/dist $(DISTFLAGS)

# Too slow for every change, and it downloads the modules again.
test-dist: test-tools
	IMGNFS_TEST_STRICT=1 $(GO) test -count=1 $(GOTESTFLAGS) ./tools/dist -install

clean:
	rm -rf imgnfs bin dist
