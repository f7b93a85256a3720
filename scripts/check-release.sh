#!/usr/bin/env bash
# Packages the committed tree and uses it as a stranger would, from the packages and from git.
# Everything happens in a scratch folder, and nothing is published.
#
# With --quick, as in CI, the libraries are only type-checked. Without it, the Pingora adapter is
# too, each package is built as `cargo publish` would, and the programs are installed and run.
set -euo pipefail
root=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}
programs=(mocha-http mocha-rtsp mocha-sim)
clone=$scratch/mocha

git clone -q "$root" "$clone"
cd "$clone"

# The packages stand in for the registry.
mkdir "$scratch/packages"
echo '[patch.crates-io]' >"$scratch/patch.toml"
unpack() {
    local package folder
    for package in "$1"/package/*.crate; do
        tar -xzf "$package" -C "$scratch/packages"
        folder=$(basename "$package" .crate)
        echo "${folder%-*} = { path = \"$scratch/packages/$folder\" }" >>"$scratch/patch.toml"
    done
}
mapfile -t unpublished < <(git grep -l '^publish = false' -- '*/Cargo.toml' | xargs awk -F'"' \
    'FNR == 1 { named = 0 } /^name = / && !named++ { print "--exclude=" $2 }')
cargo package -q --workspace "${unpublished[@]}" --no-verify --exclude-lockfile --target-dir "$scratch/main"
unpack "$scratch/main"

# outside NAME LOCK CRATE…: checks two projects that depend on these crates. They start from the
# lock file, so that what has been built already is used again.
outside() {
    local source crate flags
    for source in packages git; do
        cargo new -q --lib --vcs none "$scratch/$1-from-$source"
        cd "$scratch/$1-from-$source"
        cp "$2" Cargo.lock
        for crate in "${@:3}"; do
            case $source in
                packages) echo "$crate = \"*\"" && flags=(--config "$scratch/patch.toml") ;;
                git) echo "$crate = { git = \"file://$clone\" }" && flags=() ;;
            esac >>Cargo.toml
        done
        cargo check -q "${flags[@]}" 2> >(grep -v 'not used in the crate graph' >&2)
        echo "from $source: ${*:3}"
    done
}
mapfile -t libraries < <(cut -sd' ' -f1 "$scratch/patch.toml" | grep -vxF "$(printf '%s\n' "${programs[@]}")")
outside libraries "$clone/Cargo.lock" "${libraries[@]}"
[[ ${1:-} == --quick ]] && exit

cd "$clone/adapters/pingora"
cargo package -q -p mocha-pingora --no-verify --exclude-lockfile --target-dir "$scratch/pingora"
unpack "$scratch/pingora"
outside pingora "$clone/examples/pingora/Cargo.lock" mocha-pingora

cd "$clone"
cargo publish --workspace --dry-run

cd /
for program in "${programs[@]}"; do
    cargo install --debug --root "$scratch/a" --config "$scratch/patch.toml" --path "$scratch/packages/$program"-[0-9]*
done
cargo install --debug --root "$scratch/b" --locked --git "file://$clone" "${programs[@]}"
for program in "${programs[@]}"; do
    "$scratch/a/bin/$program" --version
    "$scratch/b/bin/$program" --version
done
"$scratch/a/bin/mocha-rtsp" demo
