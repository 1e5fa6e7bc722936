#!/usr/bin/env bash
# Installs Debian's chromium if it is missing. A test opens the audit's page in it.
set -euo pipefail

if ! command -v chromium >/dev/null; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  if ((EUID != 0)); then as_root=(sudo "${as_root[@]}"); fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core
fi
chromium --version
