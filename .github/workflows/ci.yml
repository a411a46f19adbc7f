name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        command:
          - bash .ci/run
          - PYTEST_ADDOPTS="-m slow" make test PYTHON=python3.13 VENV=.venv-newest
    env:
      JAXLIM_DATA: ${{ github.workspace }}/build/data
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # pip cannot install from a shallow clone
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: |
            3.13
            3.11
      - uses: actions/cache@v6
        with:
          path: build/data
          key: data-${{ hashFiles('.ci/fetch-data', 'jaxlim/datasets.py') }}
      - run: make data PYTHON=python3.11
      - run: ${{ matrix.command }}

  gpu-report:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make gpu-report | tee -a "$GITHUB_STEP_SUMMARY"
        shell: bash # which fails if any command of a pipe does
