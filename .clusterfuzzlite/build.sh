#!/bin/bash
# Builds the fuzz targets for ClusterFuzzLite and OSS-Fuzz, which start at the repository's root.
set -eu
export CARGO_TARGET_DIR=$WORK/target

# Hands over target $1, with the seeds of corpus/$2.
deliver() {
    cp "$CARGO_TARGET_DIR/x86_64-unknown-linux-gnu/release/$1" "$OUT/"
    zip -qrj "$OUT/$1_seed_corpus.zip" "corpus/$2"
}

# For a coverage build, the image replaces `cargo fuzz` with a plain build of ./fuzz.
cargo fuzz build -O --debug-assertions --features logs
(cd examples/c && cargo fuzz build -O --debug-assertions --fuzz-dir fuzz)

targets=$(.ci/sound-targets)
for target in $targets; do
    deliver "$target" "$target"
done
deliver c_heap hole_list
