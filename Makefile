PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PINS := pyproject.toml constraints.txt

.PHONY: run install test lint packaging bench paper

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

packaging: .venv/.installed-dev
	$(BIN)/python -m tests.installing $(FROM)

bench: .venv/.installed-bench
	@test -n "$(DATA)" || { echo 'Usage: make bench DATA=folder [OPTIONS=...]; see docs/performance.md' >&2; exit 2; }
	$(BIN)/python -m benchmarks --texts "$(DATA)/debian.jsonl.gz" --vectors "$(DATA)/rcv1.svm.gz" \
		--baskets "$(DATA)/retail.dat.gz" $(OPTIONS)

paper: .venv/.installed-bench
	@test -n "$(DATA)" || { echo 'Usage: make paper DATA=folder [OPTIONS=...]; see docs/theory.md' >&2; exit 2; }
	$(BIN)/python -m benchmarks.paper --rcv1 "$(DATA)/rcv1.svm.gz" --url "$(DATA)/url.svm.gz" $(OPTIONS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nearsift needs Python 3.11 or later: name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(PINS) | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.installed-%: $(PINS) | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/.installed
