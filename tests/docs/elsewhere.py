"""The manual's commands that are not run with their page, each with the script that does run it.

Any other command is run, so one that cannot be must be added here.
"""

import re

NOT_RUN = None
ELSEWHERE = {
    # It is the same study at the same short settings, so running it here too would only double the time.
    r"spatial-epi run [\w-]+": "tests/baseline/test_baseline.py",
    r"pip install \.": "scripts/test-install",
    r"pip install '\.\[neural\]'": "scripts/setup",
    r"scripts/setup( --dev --browser)?": "scripts/test",
    r"scripts/setup-hippylib": "scripts/test",
    r"npm run build": "scripts/test",  # which compares a fresh build with the committed one
    r"scripts/docs": "tests/docs/test_site.py",  # all of it but the set-up
    r"sbatch .* scripts/slurm\.sbatch .*": "scripts/test-cluster",
    r"apptainer build .*": "scripts/test-cluster",
    r"srun --mpi=pmi2 apptainer run .*": "scripts/test-cluster",  # srun and Apptainer, each alone
    # These take from minutes to hours, and are run by hand.
    r"scripts/demo": "scripts/demo",
    r"scripts/test": "scripts/test",
    r"scripts/benchmark( \w+)*": "scripts/benchmark",
    r"scripts/fuzz tables": "scripts/fuzz",
    # docs/clusters.md says so.
    r"docker (build|run) .*": NOT_RUN,
}


def pattern_of(command: str) -> str | None:
    return next((pattern for pattern in ELSEWHERE if re.fullmatch(pattern, command)), None)
