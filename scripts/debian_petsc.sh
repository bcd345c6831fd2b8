#!/usr/bin/env bash
# Install Debian's PETSc, SLEPc and Open MPI, and any further packages that are named.
set -euo pipefail

read -ra packages < <(python3 "$(dirname "$0")/environment.py" --debian-packages)
exec "$(dirname "$0")/debian_install.sh" "${packages[@]}" "$@"
