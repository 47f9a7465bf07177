# shellcheck shell=bash
# Environments from conda-forge, by whichever of its installers is on the PATH.

find_conda() { type -P micromamba || type -P mamba || type -P conda; }

# Usage: conda_create FOLDER ARGUMENT ... The installer's own output is shown only if it fails.
conda_create() {
    local output
    output=$("$(find_conda)" create --yes --quiet --override-channels --channel conda-forge --prefix "$@" 2>&1) ||
        { tail -n 15 <<<"$output" && return 1; }
}
