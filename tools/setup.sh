#!/bin/sh
# Builds .venv on a fresh Linux machine. Set PYTHON to choose the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "The DOLFINx wheel is for Linux on x86-64. docs/install.md has the route for other systems."

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# Forms are compiled at run time, which needs the headers.
is_complete() {
    "$1" -c 'import ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_paths()["include"] + "/Python.h")' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        set -- "$PYTHON"
    else
        set -- python3 python3.13 python3.12 python3.14 /usr/bin/python3 \
            "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/python3 \
            "${HOME:-}"/.local/share/uv/python/*/bin/python3 /opt/conda/bin/python3
    fi
    for candidate in "$@"; do
        if is_recent "$candidate" && is_complete "$candidate"; then
            echo "$candidate"
            return
        fi
    done
}

libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
needed=""
command -v cc >/dev/null || needed="gcc"
[ -f /usr/include/stdio.h ] || needed="$needed libc6-dev"
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libOpenGL.so.0:libopengl0 \
    libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 \
    libgomp.so.1:libgomp1; do
    case "$libraries" in *"${pair%:*}"*) ;; *) needed="$needed ${pair#*:}" ;; esac
done
[ -n "$(find_python)" ] || needed="$needed python3 python3-venv python3-dev ca-certificates"

install="apt-get update && apt-get install -y --no-install-recommends$(printf ' %s' $needed)"
if [ -z "$needed" ]; then
    :
elif ! command -v apt-get >/dev/null; then
    fail "Install your system's counterparts of these Debian packages:" "  $needed"
elif [ "$(id -u)" = 0 ]; then
    DEBIAN_FRONTEND=noninteractive sh -c "$install"
else
    fail "System packages are missing. Run this, then make again:" "  sudo sh -c '$install'"
fi

python=$(find_python)
[ -n "$python" ] || fail "Found no Python 3.12 or later with venv and its headers." \
    "Install one (pyenv install 3.13, or uv python install 3.13), or name it: make PYTHON=/path/to/python3"

echo "Building .venv with $python"
{ is_recent .venv/bin/python && [ -x .venv/bin/pip ]; } || "$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --compile --constraint constraints.txt --editable '.[dev]'
.venv/bin/python -m compileall -q eit_dolfinx
