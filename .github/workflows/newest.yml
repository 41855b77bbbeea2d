# The fast engine uses private parts of Numba, PyTensor and nutpie. This finds out when one moves.
name: Newest libraries

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install -e ".[test]"
      - name: Go past the upper limits in pyproject.toml
        run: python -m pip install --upgrade arviz llvmlite numba nutpie pymc pytensor
      - run: python -m pip freeze
      - run: python -m pytest -n 2 -m "slow or not slow"
