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
        with:
          fetch-depth: 0 # pip never finishes installing from a shallow checkout.
      - uses: actions/setup-python@v5
        with:
          # The last is the default; .ci/run finds the other by its name.
          python-version: |
            3.12
            3.11
      - run: pipx install uv
      - run: bash .ci/run
        env:
          PIP_NO_CACHE_DIR: "1"
          UV_TORCH_BACKEND: cpu
