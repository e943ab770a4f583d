#!/usr/bin/env bash
# Installs what `make test` needs and this machine lacks: Debian's Redis, PostgreSQL and
# Prometheus, a C compiler for the race detector, poppler to read PDF reports back, and
# VictoriaLogs and versitygw in .tools.
# The tests start their own servers, each on a free loopback port.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PWD/.tools:$PATH"

have() { command -v "$1" >/dev/null; }

packages=()
have "$(go env CC)" || packages+=(gcc libc6-dev)
have redis-server || packages+=(redis-server)
have pdftotext || packages+=(poppler-utils)
{ have prometheus && have promtool; } || packages+=(prometheus)
have initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || packages+=(postgresql)

if ((${#packages[@]})); then
	as_root=(env)
	((EUID == 0)) || as_root=(sudo env)
	if ! have apt-get || ! have "${as_root[0]}"; then
		echo "install these, then run this again: ${packages[*]}" >&2
		exit 1
	fi
	"${as_root[@]}" apt-get update -qq
	# RUNLEVEL asks the packages not to start their own services.
	"${as_root[@]}" RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

have victoria-logs || GOBIN="$PWD/.tools" go install github.com/VictoriaMetrics/VictoriaLogs/app/victoria-logs@v1.52.2
have versitygw || GOBIN="$PWD/.tools" go install github.com/versity/versitygw/cmd/versitygw@v1.8.0

# Debian has no OpenSearch, and not every machine has micromamba, so this one server is optional.
if [[ ! -d .tools/opensearch ]]; then
	if have micromamba; then
		micromamba create --quiet --yes --prefix "$PWD/.tools/opensearch" --override-channels --channel conda-forge opensearch=3.5.0 ||
			{ rm -rf .tools/opensearch && exit 1; }
	else
		echo "micromamba is not installed, so the test against OpenSearch is skipped" >&2
	fi
fi
