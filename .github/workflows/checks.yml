name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # Python 3.11 gets PyMC 5 and ArviZ 0.23. Later ones get PyMC 6 and ArviZ 1.
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: The README's test command
        if: runner.os != 'Windows'
        run: python3 -m venv .venv && .venv/bin/python -m pip install -e ".[test]" && .venv/bin/python -m pytest -n 2
      - name: The README's test command for Windows
        if: runner.os == 'Windows'
        shell: cmd
        env:
          # Otherwise py takes the newest Python of the machine.
          PY_PYTHON: ${{ matrix.python }}
        run: py -m venv .venv && .venv\Scripts\python -m pip install -e ".[test]" && .venv\Scripts\python -m pytest -n 2
      - name: The slow tests
        shell: bash
        run: .venv/${{ runner.os == 'Windows' && 'Scripts' || 'bin' }}/python -m pytest -n 2 -m slow

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: uv pip compile --resolution lowest-direct --only-binary ":all:" pyproject.toml -o lowest.txt
      - run: uv pip install --system -c lowest.txt -e ".[test]"
      # Old libraries warn of their own newer dependencies.
      - run: python -m pytest -n 2 -W ignore::DeprecationWarning -W ignore::UserWarning

  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -e ".[test,docs,lint]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports
      - run: sphinx-build -W --keep-going -q docs build/docs
      - run: python docs/run_examples.py
