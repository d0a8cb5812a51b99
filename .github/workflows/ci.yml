name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the default; .ci/run finds the other by its name.
          python-version: |
            3.12
            3.11
      - run: bash .ci/run
        env:
          PIP_NO_CACHE_DIR: "1"
