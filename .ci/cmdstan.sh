#!/usr/bin/env bash
# Run a command with a real CmdStan at hand, as in: bash .ci/cmdstan.sh make results STUDY=speed
# It is conda-forge's build if there is a micromamba, and otherwise Stan's release, built here.
# With `--old-compiler` in place of a command, check that the Stan programs parse in an old release.
set -euo pipefail
cd "$(dirname "$0")/.."
version=2.39.0
home=${XDG_CACHE_HOME:-$HOME/.cache}/cocoafuse-ci

# Make the environment that holds CmdStan $1, once. A dropped connection gets a second try.
create() {
  local prefix=$home/conda-cmdstan-$1
  local command=(micromamba create --yes --quiet --prefix "$prefix" --override-channels
    --channel conda-forge "${@:2}" "cmdstan=$1")
  [ -f "$prefix/.ready" ] || { { "${command[@]}" || "${command[@]}"; } && touch "$prefix/.ready"; }
}

mkdir -p "$home"
if [ "$1" = --old-compiler ]; then
  if ! command -v micromamba >/dev/null; then
    echo "Without micromamba, the Stan programs are not checked against an old compiler." >&2
    exit
  fi
  create 2.26.1 --no-deps # the engine accepts CmdStan 2.27, and this release is no newer
  for program in stan/*.stan; do
    "$home/conda-cmdstan-2.26.1/bin/cmdstan/bin/stanc" --o=/dev/null "$program"
  done
  exit
fi

if ! command -v micromamba >/dev/null; then
  "${VENV:-.venv}/bin/python" -m cmdstanpy.install_cmdstan --version "$version" --dir "$home"
  CMDSTAN=$home/cmdstan-$version exec "$@"
fi

# This build links only with its own environment's compiler, so that has to be activated.
create "$version"
exec micromamba run --prefix "$home/conda-cmdstan-$version" "$@"
