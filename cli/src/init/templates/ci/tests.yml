name: heapfuzz tests

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    defaults:
      run:
        @@PLACE@@
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      # The target is named in case the crate builds for bare metal by default.
      - run: cargo test --test heapfuzz --target x86_64-unknown-linux-gnu
