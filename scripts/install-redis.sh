#!/usr/bin/env bash
# Installs Debian's redis-server if it is missing. The tests start their own, on free ports.
set -euo pipefail

if ! command -v redis-server >/dev/null; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  if ((EUID != 0)); then as_root=(sudo "${as_root[@]}"); fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends redis-server
fi
redis-server --version
