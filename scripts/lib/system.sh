# shellcheck shell=bash
# System packages, by their names in Debian: which are missing, and installing them where that is allowed.

say() { echo "setup: $*" >&2; }
fail() { say "$@" && exit 1; }

# The kernels and FFCx's forms need a C compiler. Gmsh's wheel links to OpenGL and X, though it opens no window.
missing_system_packages() {
    local compiler libraries pair
    read -ra compiler <<<"${CC:-cc}"
    echo '#include <math.h>' | "${compiler[@]}" -E -x c - &>/dev/null || printf '%s\n' gcc libc6-dev
    libraries=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p)
    for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libX11.so.6:libx11-6 libXcursor.so.1:libxcursor1 \
        libXext.so.6:libxext6 libXfixes.so.3:libxfixes3 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 \
        libXrender.so.1:libxrender1 libfontconfig.so.1:libfontconfig1 libgomp.so.1:libgomp1 libexpat.so.1:libexpat1; do
        [[ $libraries == *"${pair%:*} "* ]] || on_library_path "${pair%:*}" || echo "${pair#*:}"
    done
}

# Clusters offer libraries through modules, which ldconfig does not know of.
on_library_path() {
    local folders folder
    IFS=: read -ra folders <<<"${LD_LIBRARY_PATH:-}"
    for folder in "${folders[@]}"; do [[ -e $folder/$1 ]] && return; done
    return 1
}

# Fails if there is no apt, or no way to be root: sudo may ask for a password only at a terminal.
install_packages() {
    local root=(env DEBIAN_FRONTEND=noninteractive)
    command -v apt-get >/dev/null || return 1
    if ((EUID)); then
        command -v sudo >/dev/null && { [[ -t 0 ]] || sudo -n true 2>/dev/null; } || return 1
        root=(sudo "${root[@]}")
    fi
    say "installing the system packages $*"
    "${root[@]}" dpkg --configure --pending || true # ends an installation that was interrupted
    "${root[@]}" apt-get -qq update || true         # one unreachable source need not stop the others
    "${root[@]}" apt-get -qq -o DPkg::Lock::Timeout=300 install --no-install-recommends "$@" >/dev/null
}

require_packages() {
    (($# == 0)) || install_packages "$@" ||
        fail "system packages are missing. As root, run 'apt-get update && apt-get install $*'" \
            "(or install their like on another system), then run this again."
}

# The same, for those of some packages that dpkg does not know as installed.
require_installed() {
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    require_packages "${missing[@]}"
}
