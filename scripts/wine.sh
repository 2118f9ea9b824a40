#!/usr/bin/env bash
# Installs Wine, and conda-forge's Node and OpenSSL for Windows in the folder $1. Prepares the Wine prefix that WINEPREFIX names.
set -euo pipefail
if ! { command -v wine && command -v gcc; } >/dev/null; then
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends wine wine64 gcc libc6-dev
fi

mkdir -p "$1"
gcc -O2 -shared -fPIC -o "$1/wine-free.so" "$(dirname "$0")/wine-free.c"

# Node 24 does not start under Wine 8.
for package in nodejs=22 openssl; do
  home="$1/${package%=*}"
  if [ -d "$home" ]; then continue; fi
  command -v micromamba >/dev/null || { echo 'Install micromamba, which fetches Node for Windows.' >&2; exit 1; }
  rm -rf "$home.new"
  micromamba create --yes --quiet --prefix "$home.new" --platform win-64 --override-channels --channel conda-forge "$package"
  mv "$home.new" "$home"
done

if [ ! -f "$WINEPREFIX/ready" ]; then
  wine winecfg -v win10 </dev/null
  wineserver --wait
  touch "$WINEPREFIX/ready"
fi
