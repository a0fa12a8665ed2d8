# shellcheck shell=bash
# What ./run installs and builds. Everything lands in .runtime/ and target/; progress goes to stderr.

# shellcheck source=scripts/env.sh
source "$SPLITLOOP_ROOT/scripts/env.sh"

say() { echo "splitloop: $*" >&2; }

fail() {
    say "$*"
    exit 1
}

# Finds or installs ROS, builds the messages, and leaves the environment in place.
prepare_ros() {
    command -v cargo >/dev/null || fail "cargo is not on PATH: install Rust 1.89 or later"
    command -v python3 >/dev/null || fail "python3 is not on PATH: install Python 3.10 or later"
    choose_ros
    once system "$SPLITLOOP_ROOT/scripts/setup.sh" install_system_packages
    once venv "$SPLITLOOP_ROOT/scripts/requirements/ros.txt" install_runtime
    export_ros
    once msgs "$SPLITLOOP_ROOT/msgs" build_messages
    export_messages
}

prepare_tools() {
    once venv/tools "$SPLITLOOP_ROOT/scripts/requirements/tools.txt" install_tools
}

# Only root is given these. The tests that need them say that they were skipped.
prepare_test_packages() {
    [ "$(id -u)" -ne 0 ] || apt_install iproute2 nftables tcpdump octave octave-control
}

# The baselines are optional: a benchmark says which ones it could not run.
prepare_baselines() {
    once baselines "$SPLITLOOP_ROOT/bench/baselines/requirements.txt" install_baselines
    export SPLITLOOP_BENCH_PYTHON=${SPLITLOOP_BENCH_PYTHON:-$RUNTIME/baselines/bin/python}
    if [ "${SPLITLOOP_BENCH_SPU:-}" = 1 ]; then
        once spu "$SPLITLOOP_ROOT/bench/baselines/spu-requirements.txt" install_spu
    fi
    if [ -x "$RUNTIME/spu/bin/python" ]; then
        export SPLITLOOP_BENCH_SPU_PYTHON=${SPLITLOOP_BENCH_SPU_PYTHON:-$RUNTIME/spu/bin/python}
    fi
}

# Arguments narrow it to some targets. Features stay those of the whole workspace, so that a later
# build of the rest uses what this one has made.
build() {
    local quiet=(--quiet)
    if [ ! -x "$TARGET/release/splitloop" ]; then
        say "building the nodes (several minutes, the first time only)"
        quiet=()
    fi
    ros_cargo build --release --locked --workspace "${quiet[@]}" "$@" >&2
    # colcon would take Cyclone's source in there for a package.
    touch "$TARGET/COLCON_IGNORE"
}

# Builds the command alone, and without its benchmarks until something else has needed all the nodes.
build_command() {
    if [ -e "$TARGET/release/splitloop-party" ]; then
        build --bin splitloop
    else
        build --bin splitloop --no-default-features
    fi
}

# Runs cargo on the workspace. r2r rebuilds whenever its search path changes, so overlays that were
# added on top of the embedded runtime are left out of it.
ros_cargo() (
    cd "$SPLITLOOP_ROOT" || exit
    if [ "$ROS_KIND" = embedded ]; then
        export AMENT_PREFIX_PATH=$MESSAGES:$VENV CMAKE_PREFIX_PATH=$MESSAGES:$VENV
    fi
    # Otherwise PyO3 looks for an interpreter, and is built again whenever PATH changes.
    export PYO3_NO_PYTHON=1
    # The system's library, in place of a copy that is built from source.
    export ZSTD_SYS_USE_PKG_CONFIG=1
    cargo "$@"
)

# once NAME INPUT STEP: runs STEP unless it has succeeded for this INPUT (a file or a folder) here.
once() {
    local stamp=$RUNTIME/$1/.stamp digest
    digest=$({ echo "$RUNTIME" && find "$2" -type f -size +0 -exec sha256sum {} + | cut -d' ' -f1 | sort; } | sha256sum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$digest" ] || return 0
    mkdir -p "$RUNTIME"
    (
        # Two first runs at once: the second waits here, then finds the work done.
        flock 9
        [ "$(cat "$stamp" 2>/dev/null)" != "$digest" ] || exit 0
        "$3" >&2
        mkdir -p "${stamp%/*}"
        echo "$digest" >"$stamp"
    ) 9>"$RUNTIME/.lock"
}

apt_install() {
    local missing=() package sudo=()
    if ! command -v dpkg-query >/dev/null; then
        say "not Debian or Ubuntu: make sure that the equivalents of these are installed: $*"
        return
    fi
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing system packages: ${missing[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || fail "as root, run: apt-get install ${missing[*]}"
        sudo=(sudo)
    fi
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

install_system_packages() {
    local packages=(build-essential cmake libclang-dev libssl-dev libzstd-dev pkg-config)
    # A Python that is not the distribution's brings its own headers and venv module.
    if [ "$(python3 -c 'import sys; print(sys.base_prefix)')" = /usr ]; then
        packages+=(python3-dev python3-venv)
    fi
    apt_install "${packages[@]}"
}

install_runtime() {
    local python
    python=$(python3 -c 'import os, sys; print(os.path.realpath(sys.executable))')
    rm -rf "$VENV" "$RUNTIME/msgs"
    if [ "$ROS_KIND" != embedded ]; then
        say "using the sourced ROS 2 ($ROS_DISTRO)"
        "$python" -m venv --system-site-packages "$VENV"
        return
    fi
    [ "$(uname -m)" = x86_64 ] ||
        fail "the embedded ROS 2 runtime is for x86-64: install ROS 2 Jazzy and source it"
    "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 14))' ||
        fail "the embedded ROS 2 runtime needs Python 3.10 to 3.14, not $("$python" -V)"
    say "no ROS 2 is sourced: installing the embedded Jazzy runtime (330 MB) in $VENV"
    "$python" -m venv "$VENV"
    pip_install "$VENV" --require-hashes --no-deps -r "$SPLITLOOP_ROOT/scripts/requirements/ros.txt"
    "$VENV/bin/python" "$SPLITLOOP_ROOT/scripts/repair_runtime.py"
}

install_tools() {
    say "installing the test and lint tools"
    if [ "$ROS_KIND" = embedded ]; then
        pip_install "$VENV" --require-hashes --no-deps -r "$SPLITLOOP_ROOT/scripts/requirements/tools.txt"
    else
        # Unpinned, to keep the numpy that the sourced rclpy was built against.
        pip_install "$VENV" -r "$SPLITLOOP_ROOT/scripts/requirements/tools.in"
    fi
}

install_baselines() {
    say "installing the benchmark baselines"
    python3 -m venv "$RUNTIME/baselines"
    pip_install "$RUNTIME/baselines" -r "$SPLITLOOP_ROOT/bench/baselines/requirements.txt" ||
        say "some baselines did not install, and will be skipped"
}

# SPU needs an old numpy, so it has an environment of its own.
install_spu() {
    say "installing the SPU baseline"
    python3 -m venv "$RUNTIME/spu"
    pip_install "$RUNTIME/spu" -r "$SPLITLOOP_ROOT/bench/baselines/spu-requirements.txt" ||
        say "SPU did not install (it needs Python 3.10 or 3.11), and will be skipped"
}

pip_install() {
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "${@:2}"
}

build_messages() {
    say "building splitloop_msgs"
    rm -rf "$RUNTIME/msgs"
    mkdir -p "$RUNTIME/msgs"
    local log=$RUNTIME/msgs/build.log
    {
        # The generated code only copies a few fields, so it is not optimised.
        cmake -S "$SPLITLOOP_ROOT/msgs" -B "$RUNTIME/msgs/build" -DCMAKE_BUILD_TYPE=None \
            -DCMAKE_INSTALL_PREFIX="$MESSAGES" -DBUILD_TESTING=OFF \
            -DPython3_EXECUTABLE="$VENV/bin/python" &&
            cmake --build "$RUNTIME/msgs/build" --parallel "$(nproc)" --target install
    } >"$log" 2>&1 || {
        tail -n 30 "$log"
        fail "splitloop_msgs did not build; the whole log is $log"
    }
}
