#!/bin/bash
# Builds the fuzz target for ClusterFuzzLite and OSS-Fuzz, which start at the repository's root.
set -eu
@@ENTER@@
export CARGO_TARGET_DIR=$WORK/target
cargo fuzz build -O --debug-assertions --fuzz-dir fuzz heapfuzz
cp "$CARGO_TARGET_DIR/x86_64-unknown-linux-gnu/release/heapfuzz" "$OUT/"
zip -qr "$OUT/heapfuzz_seed_corpus.zip" regressions
