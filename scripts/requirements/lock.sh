#!/usr/bin/env bash
# Pins the *.in files by version and hash, for every Python that the runtime supports. Needs uv.
set -euo pipefail
cd "$(dirname "$0")"
lock() {
    uv pip compile --quiet --universal --python-version 3.10 --generate-hashes \
        --no-header --no-annotate "$@"
}
lock ros.in --output-file ros.txt
lock tools.in --constraint ros.txt --output-file tools.txt
