name: heapfuzz fuzzing

on:
  schedule:
    - cron: "23 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  fuzz:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        @@PLACE@@
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: cargo install cargo-fuzz --locked --target x86_64-unknown-linux-gnu
      # A cache cannot be changed, so each run saves a new one and starts from the latest.
      - uses: actions/cache/restore@v5
        id: corpus
        with:
          path: ${{ runner.temp }}/corpus
          key: heapfuzz-corpus-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: heapfuzz-corpus-
      - name: Fuzz
        run: |
          mkdir -p "$RUNNER_TEMP/corpus" "$RUNNER_TEMP/findings"
          cargo fuzz run -s none heapfuzz "$RUNNER_TEMP/corpus" regressions -- \
            -max_total_time=900 -timeout=60 -artifact_prefix="$RUNNER_TEMP/findings/"
      - uses: actions/cache/save@v5
        if: always()
        with:
          path: ${{ runner.temp }}/corpus
          key: ${{ steps.corpus.outputs.cache-primary-key }}
      - uses: actions/upload-artifact@v6
        if: failure()
        with:
          name: findings
          path: ${{ runner.temp }}/findings
