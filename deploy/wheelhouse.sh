#!/bin/sh
# Build a folder from which a gateway installs with no compiler and no internet.
# Run it on a machine with the gateway's processor type and Debian release.
set -eu

die() { echo "error: $*" >&2; exit 2; }

case "$#:${1-}" in 1:[!-]*) out=$1 ;; *) die "usage: wheelhouse.sh NEW_FOLDER" ;; esac
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}
extras=${EXTRAS-broker,excel,plot,sparkplug}

[ ! -e "$out" ] || die "$out exists; name a new folder, so that no old wheel gets mixed in"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    die "$python is not Python 3.11 or newer; use Debian 12 or later, or set PYTHON"
if ! command -v "${CC:-gcc}" >/dev/null || ! "$python" -c 'import ensurepip, os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null; then
    die "the build tools are missing; run: apt install gcc libc6-dev python3-dev python3-venv"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# From a copy, which leaves the checkout alone and takes in nothing of an earlier build.
mkdir "$work/source" "$work/out"
tar -C "$here/.." --exclude='*.so' --exclude=__pycache__ -cf "$work/source.tar" \
    pyproject.toml setup.py README.md edge_estimator
tar -C "$work/source" -xf "$work/source.tar"

echo "Building edge-estimator and fetching its dependencies; this takes a few minutes."
"$python" -m venv "$work/venv"
"$work/venv/bin/pip" wheel --quiet --disable-pip-version-check --prefer-binary \
    --wheel-dir "$work/out/wheels" pip "$work/source${extras:+[$extras]}"

cp -R "$here/install.sh" "$here/edge-estimator.service" "$here/mosquitto" "$work/out"
cp "$here/../config/gateway.toml" "$work/out/config.toml"
(cd "$work/out" && sha256sum wheels/*.whl >SHA256SUMS)
mkdir -p "$(dirname "$out")"
mv "$work/out" "$out"
echo "$out is ready, for $(uname -m) and $("$python" -V)."
