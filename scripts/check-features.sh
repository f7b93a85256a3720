#!/usr/bin/env bash
# Builds each library that has default features without them. Each is built by itself, since
# another would turn them on again.
set -euo pipefail
cd "$(dirname "$0")/.."

for manifest in $(git grep -l '^default = ' -- '*/Cargo.toml' ':!examples' ':!adapters/pingora'); do
    echo "$manifest"
    cargo clippy -q --locked --manifest-path "$manifest" --lib --no-default-features -- -D warnings
done
