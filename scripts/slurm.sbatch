#!/usr/bin/env bash
# Run a command of spatial-epi as a Slurm job. Options given to sbatch replace those below.
# Usage: sbatch --ntasks 8 --time 4:00:00 scripts/slurm.sbatch run STUDY --out DIR
# SPATIAL_EPI names the program; by default it is .venv/bin/spatial-epi if that is here, or else the one on the PATH.
#SBATCH --job-name=spatial-epi
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Slurm runs a copy of this file, so the checkout cannot be found from its name.
if [[ ! ${SPATIAL_EPI:-} && -x .venv/bin/spatial-epi ]]; then SPATIAL_EPI=$PWD/.venv/bin/spatial-epi; fi
program=$(command -v "${SPATIAL_EPI:-spatial-epi}") || {
    echo "spatial-epi was not found. Run scripts/setup and submit from the checkout, or set SPATIAL_EPI." >&2
    exit 2
}
export SPATIAL_EPI_THREADS=${SPATIAL_EPI_THREADS:-${SLURM_CPUS_PER_TASK:-1}}

# mpiexec reads the allocation from Slurm. By exec, it gets the SIGTERM at the time limit, and the ranks then save.
PATH=$(dirname "$program"):$PATH exec mpiexec -n "${SLURM_NTASKS:?submit this file with sbatch}" "$program" "$@"
