#!/usr/bin/env bash
# Rewrites src/bin/store/start.order: the functions that `store cat` runs, which build.rs has the
# linker put side by side. Run it when reading has changed much. It needs valgrind.
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ -z ${STORE:-} ]]; then
    cargo rustc --release --locked --bin store -- -C strip=none
    STORE=$(realpath "${CARGO_TARGET_DIR:-target}/release/store")
fi
order=$PWD/src/bin/store/start.order
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

trace() {
    valgrind --quiet --tool=callgrind --demangle=no --compress-strings=no \
        --callgrind-out-file="$scratch/trace.%p" "$STORE" --quiet --store "$scratch/store" \
        cat "$1" >/dev/null
}

# This project's own history is the sample: an old file, folder and commit, in each kind of pack.
old=$(git rev-list --max-count=1 --skip=5 HEAD -- README.md)
"$STORE" --quiet --store "$scratch/store" init >/dev/null
"$STORE" --quiet --store "$scratch/store" import . >/dev/null
for format in --git --dense; do
    "$STORE" --quiet --store "$scratch/store" pack --full "$format" >/dev/null
    for id in $(git rev-parse "$old:README.md" "$old:Cargo.lock" "$old:" "$old"); do
        trace "$id"
    done
done

{
    echo "# Written by benches/start-order.sh."
    # Valgrind hides the instructions that this needs.
    echo "_ZN4sha18compress"
    # The hashes in a name change with every build, so they are left out.
    sed -nE "s/^c?fn=(main$|_(ZN|R)[^']*).*/\1/p" "$scratch"/trace.* |
        sed -E 's/17h[0-9a-f]{16}E.*/17h/; s/\.llvm\..*//; s/^_R.*Cs[A-Za-z0-9]+_/_R*/' |
        LC_ALL=C sort -u
} >"$order"
