TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)

GOLANGCI_LINT := v2.15.0

.PHONY: test servers lint build

# Every test, with the race detector. A missing server is a failure, not a skip.
test: servers
	E11Y_REQUIRE_SERVERS=1 CGO_ENABLED=1 go test -race -timeout 30m ./...

servers:
	@bash scripts/install-servers.sh

lint: $(TOOLS)/golangci-lint
	$(TOOLS)/golangci-lint run ./...

build:
	go build ./...

$(TOOLS)/golangci-lint:
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)
