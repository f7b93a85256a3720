#!/usr/bin/env bash
# semver.sh [REVISION]: fails if the public API breaks programs written against that revision,
# which is the last release unless given. It needs only Rust and Python.
set -euo pipefail
cd "$(dirname "$0")/.."
revision=${1:-eeb2f7c}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}

# JSON output is unstable. Only rustdoc is told to allow it, so that nothing is compiled again.
cat >"$scratch/rustdoc" <<'END'
#!/bin/sh
RUSTC_BOOTSTRAP=1 exec rustdoc -Zunstable-options --output-format=json --document-hidden-items --cap-lints=allow "$@"
END
chmod +x "$scratch/rustdoc"

# describe SOURCE OUTPUT
describe() {
    rm -f "$CARGO_TARGET_DIR"/doc/*.json
    # Another setting makes cargo run rustdoc again.
    RUSTDOC=$scratch/rustdoc RUSTDOCFLAGS="--default-theme=${scratch##*/}" \
        cargo doc -q --manifest-path "$1/Cargo.toml" --workspace --lib --no-deps
    mkdir "$2"
    mv "$CARGO_TARGET_DIR"/doc/*.json "$2"
}

mkdir "$scratch/source"
git archive "$revision" | tar -xm -C "$scratch/source"
describe . "$scratch/new"
CARGO_TARGET_DIR=$CARGO_TARGET_DIR/released describe "$scratch/source" "$scratch/old"
python3 scripts/compare_api.py "$scratch/old" "$scratch/new"
