#!/usr/bin/env bash
# Prints the folder that holds `node` of a major version, and installs it first unless it is the one on the PATH.
set -euo pipefail
if [ "$(node -p 'parseInt(process.versions.node)')" = "$1" ]; then
  dirname "$(command -v node)"
  exit
fi
home="${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/forkline/node-$1"
package="node-$(node -p '`${process.platform}-${process.arch}`.replace("darwin-arm64", "bin-darwin-arm64")')"
npm install --prefix "$home" --no-save --no-audit --no-fund --ignore-scripts "$package@$1" >&2
echo "$home/node_modules/$package/bin"
