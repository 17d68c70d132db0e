name: heapfuzz

on:
  push:
  pull_request:
  schedule:
    - cron: "23 3 * * *"

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        @@PLACE@@
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: @@INSTALL@@
      - run: heapfuzz replay
      - name: Fuzz
        env:
          TIME: ${{ github.event_name == 'schedule' && '10m' || '30s' }}
        run: heapfuzz fuzz --time "$TIME" --out "$RUNNER_TEMP/findings"
      - uses: actions/upload-artifact@v6
        if: failure()
        with:
          name: findings
          path: ${{ runner.temp }}/findings
