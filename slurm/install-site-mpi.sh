#!/usr/bin/env bash
# Install hpcseis against the site's own MPI and parallel HDF5, without the built-in MPICH.
#
#   module load python openmpi hdf5-parallel     # whatever the site calls them
#   slurm/install-site-mpi.sh VENV [--dev]
#
# VENV is the virtual environment to make. --dev installs this checkout editable, with the test tools.
# The script takes `python3` and `mpicc` from the PATH, unless PYTHON or MPICC name others. It finds HDF5
# through HDF5_DIR, or HDF5_PKGCONFIG_NAME, or else by itself with pkg-config or h5pcc.
set -euo pipefail

fail() { printf 'error: %s\nFix: %s\n' "$1" "$2" >&2; exit 2; }

[[ $# -eq 1 || ($# -eq 2 && $2 == --dev) ]] && [[ $1 != -* ]] ||
    fail "wrong arguments" "run $0 VENV [--dev]"
venv=$1
extra=${2:+dev}
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
[[ -f $checkout/pyproject.toml ]] || fail "$checkout is not a checkout of hpcseis" "run the script from a clone"
MPICC=$(command -v "${MPICC:-mpicc}") || fail "found no mpicc" "load the site's MPI module, or set MPICC"
export MPICC

if [[ -z ${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-} ]]; then
    # Debian and Ubuntu keep one parallel HDF5 for each MPI, outside the usual folders.
    flavour=mpich
    if "$MPICC" --showme:version &>/dev/null; then flavour=openmpi; fi
    h5pcc=$(command -v h5pcc || true)
    if [[ -n $h5pcc && -f ${h5pcc%/bin/*}/include/hdf5.h ]]; then
        export HDF5_DIR=${h5pcc%/bin/*}
    elif pkg-config --exists "hdf5-$flavour" 2>/dev/null; then
        export HDF5_PKGCONFIG_NAME=hdf5-$flavour
    else
        fail "found no parallel HDF5" "load the site's parallel HDF5 module, or set HDF5_DIR"
    fi
fi

"${PYTHON:-python3}" -m venv "$venv"
python=$(cd "$venv" && pwd)/bin/python
install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }
if "$python" -m pip show --quiet mpich &>/dev/null; then
    fail "$venv holds the built-in MPICH" "give the name of a new folder"
fi

# Prints the project's requirements: the one that is named, or else all that come as wheels.
requirements() {
    "$python" - "$checkout/pyproject.toml" "$extra" "${1:-}" <<'PYTHON'
import re, sys, tomllib

with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
for line in project["dependencies"] + project["optional-dependencies"].get(sys.argv[2], []):
    name = re.match(r"[\w.-]+", line)[0]
    if name == sys.argv[3] or not (sys.argv[3] or name in ("mpich", "mpi4py", "h5py")):
        print(line)
PYTHON
}

echo "Installing the libraries that need no MPI"
mapfile -t wheels < <(requirements)
install --upgrade setuptools wheel cython pkgconfig
install "${wheels[@]}"

# Both modules only pass calls on to C libraries, so optimising them gains nothing and triples the wait.
# pip's cache is left out because it cannot tell one MPI's build from another's.
export CFLAGS="${CFLAGS:--O0 -g0}"
echo "Building mpi4py with $MPICC"
install --no-cache-dir --no-binary mpi4py --no-build-isolation --no-deps "$(requirements mpi4py)"
echo "Building h5py against ${HDF5_DIR:-$HDF5_PKGCONFIG_NAME}"
CC=$MPICC HDF5_MPI=ON install --no-cache-dir --no-binary h5py --no-build-isolation --no-deps \
    "$(requirements h5py)"
install --no-deps ${extra:+--editable} "$checkout"

"$python" - <<'PYTHON'
import mpi4py

mpi4py.rc.initialize = False  # login nodes often forbid it
import h5py
from mpi4py import MPI

if not h5py.get_config().mpi:
    raise SystemExit("error: h5py has no MPI driver\nFix: give the name of a new folder")
vendor, version = MPI.get_vendor()
print(f"Installed with {vendor} {'.'.join(map(str, version))} and parallel HDF5 {h5py.version.hdf5_version}")
PYTHON
