#!/bin/sh
# Builds a venv for the make targets: on top of the active environment if that has a DOLFINx of its
# own, and otherwise with the wheel, on a fresh Linux machine. Set PYTHON to choose the interpreter.
# With the argument "plain", it leaves out the tools for tests and docs.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
active=${PYTHON:-python3}
dolfinx=$("$active" tools/own_dolfinx.py 2>/dev/null) || dolfinx=""
ready=$(echo "$dolfinx" | cat - pyproject.toml constraints.txt tools/setup.sh | cksum)
extras="[dev]"
[ "${1:-}" != plain ] || extras=""
case "$(cat "$venv/.ready" 2>/dev/null)" in "${ready}[dev]" | "$ready$extras") exit 0 ;; esac

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# Succeeds if it made the venv anew, since the old one was unusable or stood on another DOLFINx.
make_venv() {
    if is_recent "$venv/bin/python" && [ -x "$venv/bin/pip" ] &&
        [ "$(cat "$venv/.dolfinx" 2>/dev/null)" = "$dolfinx" ]; then
        return 1
    fi
    "$1" -m venv --clear "$venv" || fail "$1 could not make a venv."
}

install_package() {
    echo "$dolfinx" >"$venv/.dolfinx"
    "$venv/bin/python" -m pip install --quiet --compile "$@" --editable ".$extras"
    "$venv/bin/python" -m compileall -q eit_dolfinx
    echo "$ready$extras" >"$venv/.ready"
}

if [ -n "$dolfinx" ]; then
    is_recent "$active" || fail "The active environment has a DOLFINx, but its Python is older than 3.12."
    echo "Building $venv on the DOLFINx in $(dirname "$dolfinx"), which stays as it is"
    # --system-site-packages would miss those of an active venv, as in the FEniCS container.
    if make_venv "$active"; then
        own=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
        "$active" -c 'import site
for folder in site.getsitepackages() + [site.USER_SITE] * bool(site.ENABLE_USER_SITE):
    print(f"import site; site.addsitedir({folder!r})")' >"$own/active.pth"
    fi
    install_package
    exit
fi

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "The DOLFINx wheel is for Linux on x86-64. Elsewhere, first activate the environment of environment.yml."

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

echo "Building $venv with $python"
make_venv "$python" || :
install_package --constraint constraints.txt
