#!/bin/sh
# Build a folder from which a gateway installs with no compiler and no internet.
set -eu

usage="usage: wheelhouse.sh [--pi] NEW_FOLDER

Builds a wheelhouse for machines like this one, from the versions in constraints.txt.
  --pi    for a 64-bit Raspberry Pi instead, on an x86-64 PC
  PYTHON  names a Python of the gateway's version: 3.11 for Debian 12, 3.13 for Debian 13
  EXTRAS  chooses the optional features, as in EXTRAS=plot,sparkplug"

die() { echo "error: $*" >&2; exit 2; }

case "$#:${1-}:${2-}" in
    1:-h: | 1:--help:) echo "$usage"; exit ;;
    1:[!-]*) out=$1 pi='' machine=$(uname -m) ;;
    2:--pi:[!-]*) out=$2 pi=yes machine=aarch64 ;;
    *) die "$usage" ;;
esac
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
version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
if [ -n "$pi" ]; then
    [ "$(uname -sm)" = "Linux x86_64" ] || die "--pi is for an x86-64 PC with Linux; on a Pi, leave it out"
    case $version in 3.11 | 3.13) ;; *)
        die "a Pi has Python 3.11 (Debian 12) or 3.13 (Debian 13), not $version; set PYTHON to that" ;;
    esac
    echo '#include <math.h>' | aarch64-linux-gnu-gcc -E - >/dev/null 2>&1 ||
        die "the cross compiler is missing; run: apt install gcc-aarch64-linux-gnu libc6-dev-arm64-cross"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# From a copy, which leaves the checkout alone and takes in nothing of an earlier build.
mkdir "$work/source" "$work/out"
tar -C "$here/.." --exclude='*.so' --exclude=__pycache__ -cf "$work/source.tar" \
    pyproject.toml setup.py README.md edge_estimator
tar -C "$work/source" -xf "$work/source.tar"

pip() { "$work/venv/bin/pip" "$@" --quiet --disable-pip-version-check --constraint "$here/constraints.txt"; }
build() { pip wheel --no-deps --no-build-isolation --wheel-dir "$work/built" "$work/source"; }

cross_build() (
    # The two processors agree on the size and order of all that Python's headers describe, so this
    # machine's headers serve. Debian's look for one of them under the processor's name.
    mkdir "$work/include"
    ln -s /usr/include/x86_64-linux-gnu "$work/include/aarch64-linux-gnu"
    export CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" \
        CFLAGS="-O2 -fwrapv -DNDEBUG -I$work/include" CPPFLAGS='' LDFLAGS='' \
        _PYTHON_HOST_PLATFORM=linux-aarch64 SETUPTOOLS_EXT_SUFFIX=".cpython-3${version#3.}-aarch64-linux-gnu.so"
    build
)

echo "Building edge-estimator and fetching its dependencies; this takes a few minutes."
"$python" -m venv "$work/venv"
pip install --upgrade pip setuptools Cython
if [ -n "$pi" ]; then
    cross_build
    case $extras in *cluster*) pip wheel --no-deps --wheel-dir "$work/built" nkeys ;; esac  # has no wheel
    # pip wants each version of the C library named, up to Debian 12's.
    # shellcheck disable=SC2046
    set -- download --dest "$work/out/wheels" --find-links "$work/built" --only-binary :all: \
        --platform linux_aarch64 --platform manylinux2014_aarch64 \
        $(seq -f '--platform manylinux_2_%g_aarch64' 36 -1 17)
else
    build
    set -- wheel --wheel-dir "$work/out/wheels" --prefer-binary
fi
pip "$@" pip "$(echo "$work"/built/edge_estimator-*.whl)${extras:+[$extras]}"

cp -R "$here/install.sh" "$here/edge-estimator.service" "$here/mosquitto" "$work/out"
cp "$here/../config/gateway.toml" "$work/out/config.toml"
(cd "$work/out" && sha256sum wheels/*.whl >SHA256SUMS)
mkdir -p "$(dirname "$out")"
mv "$work/out" "$out"
echo "$out is ready, for $machine and Python $version."
