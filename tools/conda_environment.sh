#!/bin/sh
# Usage: conda_environment.sh CONDA PREFIX VERSION MPI
# Makes the environment of environment.yml with that version of DOLFINx and that MPI, unless it exists.
set -eu
wanted=$(sed "s/fenics-dolfinx .*/fenics-dolfinx $3.*/" "$(dirname "$0")/../environment.yml"; echo "  - $4")
[ "$(cat "$2.yml" 2>/dev/null)" = "$wanted" ] && [ -x "$2/bin/python" ] && exit 0
mkdir -p "$(dirname "$2")"
echo "$wanted" >"$2.yml"
"$1" env create --yes --quiet --prefix "$2" --file "$2.yml" || { rm "$2.yml"; exit 1; }
