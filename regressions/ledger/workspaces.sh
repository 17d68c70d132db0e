# Sourced, at the repository's root, by the scripts that build old crate versions.

workspaces="regressions/ledger
regressions/ledger/versions/0.10.0
regressions/ledger/versions/0.10.1
regressions/linked-list-allocator
regressions/ledger/versions/0.10.4
regressions/ledger/versions/0.10.5"

# One target directory for them all, so that the harness compiles once.
target=${CARGO_TARGET_DIR:-target}

# cargo_in FOLDER COMMAND...: always in the release profile, as debug assertions turn some of the
# bugs into panics. LEDGER_OPT_LEVEL=0 builds sooner, for runs that are not timed.
cargo_in() {
    manifest=$1/Cargo.toml command=$2
    shift 2
    ${cargo:-cargo} "$command" --quiet --release --config regressions/ledger/profile.toml \
        --config "profile.release.opt-level=${LEDGER_OPT_LEVEL:-3}" \
        --manifest-path "$manifest" --target-dir "$target" "$@"
}

# Builds the command line over linked_list_allocator 0.10.N, and prints its path. Further arguments
# are for Cargo.
program_with() {
    case $1 in
    0.10.3) folder=regressions/linked-list-allocator ;;
    *) folder=regressions/ledger/versions/$1 ;;
    esac
    name=heapfuzz-with-$(echo "$1" | tr . -)
    shift
    cargo_in "$folder" build "$@" && echo "$target/${triple:+$triple/}release/$name"
}

# The same for i686.
program_32_with() {
    (cargo=.ci/cargo-32 triple=i686-unknown-linux-gnu && program_with "$@")
}
