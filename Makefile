PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PINS := pyproject.toml constraints.txt

.PHONY: run install test lint bench

run: install
	@$(BIN)/nearsift serve --example

install: .venv/.installed

# The second run repeats the kernels' tests with every array access checked.
test: .venv/.installed-dev
	$(BIN)/python -m pytest
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q tests/hashing tests/index

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	@test -n "$(FILE)" || { echo 'Usage: make bench FILE=documents.jsonl.gz' >&2; exit 2; }
	$(BIN)/python -m benchmarks.load "$(FILE)"
	$(BIN)/python -m benchmarks.recall "$(FILE)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nearsift needs Python 3.11 or later: name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(PINS) | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.installed-%: $(PINS) | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/.installed
