#!/usr/bin/env bash
# Install the Debian packages that are named, unless they are there.
set -euo pipefail

installed=$(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>/dev/null || true)
if [[ $(grep -cx installed <<<"$installed") == "$#" ]]; then
    exit 0
fi
if ((EUID != 0)); then
    echo "Some Debian packages are missing. Run: sudo apt-get install $*" >&2
    exit 1
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
