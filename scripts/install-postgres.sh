#!/usr/bin/env bash
# Installs Debian's PostgreSQL if it is missing. The tests start their own, on free ports.
set -euo pipefail

if ! compgen -G '/usr/lib/postgresql/*/bin/postgres' >/dev/null; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  if ((EUID != 0)); then as_root=(sudo "${as_root[@]}"); fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends postgresql
fi
for server in /usr/lib/postgresql/*/bin/postgres; do "$server" --version; done
