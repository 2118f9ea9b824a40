#!/usr/bin/env bash
# Prints the folder that holds `node` of a major version, and installs it first unless it is the one on the PATH.
set -euo pipefail
if [ "$(node -p 'parseInt(process.versions.node)')" = "$1" ]; then
  dirname "$(command -v node)"
  exit
fi
cache="${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/forkline"

if command -v micromamba >/dev/null; then
  home="$cache/conda-node-$1"
  if [ ! -x "$home/bin/node" ]; then
    micromamba create --yes --quiet --prefix "$home" --override-channels --channel conda-forge "nodejs=$1" >&2
  fi
  echo "$home/bin"
  exit
fi

# Node's makers publish no build on npm, so this is the last resort.
home="$cache/node-$1"
package="node-$(node -p '`${process.platform}-${process.arch}`.replace("darwin-arm64", "bin-darwin-arm64")')"
echo "There is no micromamba to install conda-forge's Node $1. Taking a third party's copy, the npm package $package." >&2
npm install --prefix "$home" --no-save --no-audit --no-fund --ignore-scripts "$package@$1" >&2
echo "$home/node_modules/$package/bin"
