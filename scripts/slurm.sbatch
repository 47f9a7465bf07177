#!/usr/bin/env bash
# Run a command of spatial-epi as a Slurm job. Options given to sbatch replace those below.
# Usage: sbatch --ntasks 8 --time 4:00:00 scripts/slurm.sbatch run STUDY --out DIR
# SPATIAL_EPI names the program; by default it is .venv/bin/spatial-epi if that is here, or else the one on the PATH.
# A job that nears its time limit saves its work and is queued again, up to SPATIAL_EPI_REQUEUES (10) times.
#SBATCH --job-name=spatial-epi
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
#SBATCH --open-mode=append
set -euo pipefail

# Slurm runs a copy of this file, so the checkout cannot be found from its name.
if [[ ! ${SPATIAL_EPI:-} && -x .venv/bin/spatial-epi ]]; then SPATIAL_EPI=$PWD/.venv/bin/spatial-epi; fi
program=$(command -v "${SPATIAL_EPI:-spatial-epi}") || {
    echo "spatial-epi was not found. Run scripts/setup and submit from the checkout, or set SPATIAL_EPI." >&2
    exit 2
}
export SPATIAL_EPI_THREADS=${SPATIAL_EPI_THREADS:-${SLURM_CPUS_PER_TASK:-1}}

# Slurm does not requeue at the limit by itself. A requeue sends SIGTERM, as the limit would, and the ranks then save.
trap '((${SLURM_RESTART_COUNT:-0} >= ${SPATIAL_EPI_REQUEUES:-10})) || scontrol requeue "$SLURM_JOB_ID" || true' USR1
trap 'kill -TERM "$job" 2>/dev/null || true' TERM

# mpiexec reads the allocation from Slurm.
PATH=$(dirname "$program"):$PATH mpiexec -n "${SLURM_NTASKS:?submit this file with sbatch}" "$program" "$@" &
job=$!
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done # a signal ends a wait, but not the job
wait "$job"
