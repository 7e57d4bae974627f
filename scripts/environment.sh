# Sourced by the other scripts: creates or updates .venv, and puts it on the PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

say() { printf '%s\n' "$*" >&2; }

# A pyenv shim can exist and still fail, so each candidate is run.
suitable() {
    "$1" -c 'import ensurepip, os, sys, sysconfig
sys.exit(sys.version_info < (3, 12) or not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null
}

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3 python3.12 python3.13 python3.14 \
        "$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")"/versions/3.1[2-9]*/bin/python; do
        if suitable "$candidate"; then echo "$candidate" && return; fi
    done
    if command -v uv >/dev/null; then
        uv python install 3.12 >&2 && candidate=$(uv python find --managed-python 3.12) &&
            suitable "$candidate" && echo "$candidate" && return
    fi
    return 1
}

# As root on Debian or Ubuntu, as in a container or in CI, missing system packages are installed.
apt_install() {
    [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null || return 1
    say "Installing system packages: $*"
    apt-get update -qq >&2 &&
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Gmsh needs these even without a window. If they stay missing, a drawing's message names them.
gmsh_libraries() {
    local known library
    known=$(PATH=$PATH:/sbin ldconfig -p 2>/dev/null) || true
    for library in GLU GL Xcursor Xft Xinerama Xrender gomp; do
        if [[ $known != *"lib$library.so"* ]]; then
            apt_install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1 ||
                true
            return
        fi
    done
}

install() {
    local python
    if [ "$(uname -sm)" != "Linux x86_64" ]; then
        say "The DOLFINx wheel needs Linux on x86-64. See docs/installation.md for conda and Docker."
        exit 1
    fi
    command -v gcc >/dev/null || apt_install gcc libc6-dev || true
    # Pictures in 3D need OpenGL. Without it, runs succeed all the same and say what to install.
    { PATH=$PATH:/sbin ldconfig -p | grep libEGL_mesa >/dev/null; } 2>/dev/null ||
        apt_install libegl1 libgl1 libgl1-mesa-dri || true
    gmsh_libraries
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        if ! python=$(find_python || { apt_install python3-venv python3-dev && find_python; }); then
            say "Python 3.12 or later is needed, with its venv module and headers. Install it (on"
            say "Debian 13: apt-get install python3-venv python3-dev), or install uv, or set PYTHON."
            exit 1
        fi
        "$python" -m venv --clear "$venv"
    fi
    say "Installing DOLFINx, PETSc, MPI, Gmsh and the rest into .venv; this takes a minute."
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint "$root/docker/constraints.txt" --editable "$root[$1]" >&2
    "$venv/bin/python" -m compileall -q "$root"/{forms,meshes,solver}
}

# Usage: prepare EXTRAS
prepare() {
    local stamp=$venv/installed-$1 wanted
    wanted=$(cat "$root/pyproject.toml" "$root/docker/constraints.txt" | cksum)$root
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || [ ! -x "$venv/bin/python" ]; then
        # A moved checkout leaves absolute paths in the environment.
        grep -qsF "$venv" "$venv/bin/activate" || rm -rf "$venv"
        install "$1"
        echo "$wanted" >"$stamp"
    fi
    export PATH=$venv/bin:$PATH
}
