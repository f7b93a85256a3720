#!/usr/bin/env bash
# Builds the manual, and checks that every page is in it and that every local link leads somewhere.
# `cargo test` runs the code in it. This needs mdbook and lychee.
set -euo pipefail
cd "$(dirname "$0")/.."

mdbook build
while read -r page; do
    grep -qF "(${page#docs/})" docs/SUMMARY.md || { echo "$page is not in docs/SUMMARY.md" >&2; exit 1; }
done < <(git ls-files 'docs/*.md' ':!docs/SUMMARY.md')
git ls-files -z '*.md' | xargs -0 lychee --offline --include-fragments --no-progress
