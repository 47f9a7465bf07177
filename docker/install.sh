#!/usr/bin/env bash
# All the steps of the Docker and Apptainer images: from a bare Debian 13 to spatial-epi in /opt/spatial-epi. Run as root.
set -euo pipefail
cd -P "$(dirname "${BASH_SOURCE[0]}")/.."
# shellcheck source=scripts/lib/system.sh
source scripts/lib/system.sh
umask 022 # the image runs as any user
prefix=/opt/spatial-epi

# The compiler stays: kernels are built at run time, for the model and the processor at hand.
mapfile -t missing < <(missing_system_packages)
require_packages ca-certificates python3 python3-dev python3-venv "${missing[@]}"
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv $prefix
$prefix/bin/pip install --no-cache-dir --disable-pip-version-check --constraint requirements.txt ".[fem,neural,raster]"
rm -rf build ./*.egg-info
install -d -m 1777 /data

# A library that is missing fails the build, not the first run. Gmsh and DOLFINx are the ones that link to the system's.
UCX_TLS=self $prefix/bin/python -I -c 'import gmsh, mpi4py.MPI, dolfinx'
$prefix/bin/spatial-epi --version
