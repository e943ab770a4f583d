#!/usr/bin/env bash
# Does what a new user does, in empty folders outside the checkout: runs the README's first
# program against a clone, a git URL and a module zip, installs the commands, and builds
# everything without cgo for Linux, macOS and Windows.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
module=$(go list -m)
version=v0.0.1 # of a throwaway repository

scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT

# Each way gets a module cache of its own, so that the made-up version stays out of the real
# one. Other modules are read from the real one where it has them.
proxies="file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)"
export CGO_ENABLED=0 GOFLAGS=-trimpath GOWORK=off GONOSUMDB=$module

first_block() { awk -v fence="\`\`\`$1" '$0 == fence { on = 1; next } on && $0 == "```" { exit } on' "$checkout/README.md"; }
steady() { sed -E 's/"(time|id|host)":"[^"]*"/"\1":""/g'; }

# try NAME COMMAND... runs the README's program in a new module, which COMMAND makes depend on e11y.
try() (
	echo "the README's program, from a $1"
	mkdir "$scratch/$1-user" && cd "$scratch/$1-user"
	first_block go >main.go
	{ go mod init example.com/hello && "${@:2}" && go mod tidy; } 2>log || { cat log >&2 && exit 1; }
	go run . | steady | diff <(first_block json | steady) -
)

mkdir "$scratch/e11y"
tar -c --exclude=./.git --exclude=./.tools . | tar -x --no-same-owner -C "$scratch/e11y"
(
	cd "$scratch/e11y"
	export GIT_CONFIG_GLOBAL=/dev/null
	git init -q -b main && git add -A && git -c user.name=e11y -c user.email=e11y@example.com commit -qm snapshot && git tag $version
)

try clone go mod edit -replace "$module=../e11y"

GOMODCACHE=$scratch/git-cache GOPROXY=$proxies GONOPROXY=$module \
	GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$scratch/e11y.insteadOf" GIT_CONFIG_VALUE_0="https://$module" \
	try git-url go get "$module@$version"

# The go command has just packed the zip, as a proxy would.
(
	export GOMODCACHE=$scratch/zip-cache GOPROXY="file://$scratch/git-cache/cache/download,$proxies" GONOPROXY=none
	try module-zip go get "$module@$version"

	echo "the commands"
	cd "$scratch"
	GOBIN=$scratch/bin go install "$module/cmd/e11y@$version" "$module/cmd/e11yvet@$version" 2>log || { cat log >&2 && exit 1; }
	echo 'write to ada@example.com' | bin/e11y redact | diff <(echo 'write to [FILTERED:EMAIL]') -
	cd module-zip-user && ../bin/e11yvet ./...
)

for platform in linux/amd64 darwin/arm64 windows/amd64; do
	echo "$platform, without cgo"
	GOOS=${platform%/*} GOARCH=${platform#*/} go build ./...
done
