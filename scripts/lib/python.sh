# shellcheck shell=bash
# Finding, or else building, an interpreter that DOLFINx's wheel accepts. Both leave its path in $python.

OWN_PYTHON=$PWD/.venv-python

suitable() { "$1" -c 'import sys, ctypes, ssl; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

# The versions that the pins were tried with come first.
find_python() {
    local version
    if [[ ${PYTHON:-} ]]; then
        python=$PYTHON
        suitable "$python" || fail "PYTHON is '$python', which is not a working Python of 3.12 or newer."
        return
    fi
    for version in 3.12 3.13 3.14 3; do
        for python in "python$version" "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/"python$version"; do
            suitable "$python" && return
        done
    done
    python=$OWN_PYTHON/bin/python3
    [[ -f $OWN_PYTHON/complete ]] && suitable "$python" && return
    python=/usr/bin/python3
    [[ ! -e $python && $(debian_release) != bookworm ]] && install_packages python3 && suitable "$python"
}

debian_release() { sed -n 's/^VERSION_CODENAME=//p' /etc/os-release; }

# Debian ships venv and the headers, which FFCx compiles against, apart from the interpreter.
require_python_parts() {
    local missing
    mapfile -t missing < <("$1" - <<'PYTHON'
import importlib.util, os, sys, sysconfig
name = "python%d.%d" % sys.version_info[:2]
if not importlib.util.find_spec("ensurepip"):
    print(name + "-venv")
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print(name + "-dev")
PYTHON
    )
    require_packages "${missing[@]}"
}

# Debian 12 has Python 3.11, and its own DOLFINx (0.5) is too old. So Debian 13's source of Python is fetched from the
# machine's mirror, checked by apt against Debian's keys, and built inside the checkout. The system's apt is untouched.
build_python() {
    local mirror work=$OWN_PYTHON/build
    local remedy="Install Python 3.12 or newer (say with 'pyenv install 3.13'), set PYTHON to it and run this again."
    [[ $(debian_release) == bookworm ]] || fail "there is no suitable Python. $remedy"
    require_installed make xz-utils ca-certificates libssl-dev zlib1g-dev libffi-dev libbz2-dev liblzma-dev libsqlite3-dev
    [[ -f /usr/share/keyrings/debian-archive-trixie-stable.gpg ]] || require_packages debian-archive-keyring

    say "there is no Python 3.12 or newer, so building 3.13 in $OWN_PYTHON, which takes a few minutes"
    rm -rf "$OWN_PYTHON" && mkdir -p "$work/lists/partial"
    # shellcheck disable=SC2016 # the fields are apt's
    mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
        awk '$1 == "bookworm" && !found++ { print $2 }')
    echo "deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$work/sources.list"
    local apt=(apt-get -qq -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=-
        -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work" -o APT::Sandbox::User="$(id -un)")
    (
        cd "$work" && "${apt[@]}" update && "${apt[@]}" source --download-only python3.13 &&
            tar -xf python3.13_*.orig.tar.xz --strip-components=1 --no-same-owner &&
            ./configure --prefix="$OWN_PYTHON" --disable-test-modules --without-ensurepip OPT="-O2 -DNDEBUG" &&
            make -j "$(nproc)" && make install
    ) &>"$OWN_PYTHON/build.log" || fail "building Python failed; see $OWN_PYTHON/build.log. $remedy"
    rm -rf "$work" && touch "$OWN_PYTHON/complete"
    python=$OWN_PYTHON/bin/python3
}
