PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Three, since many tests wait on a server. Without WARM_UP, each would compile every kernel.
WORKERS := --numprocesses 3 --dist loadfile --no-loadscope-reorder
WARM_UP := $(BIN)/python -c 'from nearsift.index.runtime.compiling import compile_missing; compile_missing(print)'
KERNEL_TESTS := tests/index/corpus/test_json_texts.py tests/index/corpus/test_containment.py \
	tests/hashing tests/index/segment tests/index/ingest tests/index/search \
	tests/index/join tests/index/matching tests/index/evaluation tests/index/storage/sqlite \
	tests/index/formats/test_fuzz.py --ignore tests/index/storage/sqlite/test_space.py \
	--ignore tests/hashing/test_theory.py --ignore tests/hashing/test_jit.py
# The first needs root. The second is slow, and runs with the kernels' tests.
LEFT_OUT := --ignore tests/faults/test_partition.py \
	--ignore tests/index/storage/sqlite/test_against_a_dict.py
SKIP_LOG := .venv/skipped.jsonl
# -rfE lists failures and errors only. Skips go to the log, which REPORT_SKIPS sums up in one line.
PYTEST := $(BIN)/python -m pytest -q -rfE -p tests.skips --skip-log=$(SKIP_LOG) $(WORKERS)
REPORT_SKIPS := $(BIN)/python -m tests.skips $(SKIP_LOG)
OR_STOP := || { $(REPORT_SKIPS); exit 1; }
PINS := pyproject.toml hatch_build.py constraints.txt

.PHONY: run install test lint packaging faults fuzz container bench paper

run: install
	@$(BIN)/nearsift serve --example

install: .venv/.installed

# The second run repeats the kernels' tests with every array access checked.
test: .venv/.installed-dev
	@rm -f $(SKIP_LOG)
	$(WARM_UP)
	$(PYTEST) $(LEFT_OUT) $(OR_STOP)
	NUMBA_BOUNDSCHECK=1 $(WARM_UP)
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(KERNEL_TESTS) $(OR_STOP)
	@$(REPORT_SKIPS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

packaging:
	$(PYTHON) -m tests.installing $(FROM)

faults: .venv/.installed-dev
	NEARSIFT_TEST_KILLS=200 NEARSIFT_TEST_FAULTS=1 $(BIN)/python -m pytest -s \
		tests/faults/test_kills.py tests/faults/test_power_loss.py tests/faults/test_partition.py

fuzz: .venv/.installed-dev
	NEARSIFT_TEST_EFFORT=20 NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest $(WORKERS) tests/index/formats \
		tests/hashing/test_shingles.py tests/hashing/test_tokens.py tests/faults/test_bad_input.py

container: .venv/.installed-dev
	$(BIN)/python -m tests.container

bench: .venv/.installed-bench .venv/peers/.installed
	@test -n "$(DATA)" || { echo 'Usage: make bench DATA=folder [OPTIONS=...]; see docs/performance.md' >&2; exit 2; }
	@# It asks for pandas 2 but works with ours, so the bench extra lists its dependencies instead.
	$(PIP) --no-deps string-grouper
	$(BIN)/python -m benchmarks --texts "$(DATA)/debian.jsonl.gz" --vectors "$(DATA)/rcv1.svm.gz" \
		--baskets "$(DATA)/retail.dat.gz" --tables "$(DATA)/match" $(OPTIONS)

paper: .venv/.installed-bench
	@test -n "$(DATA)" || { echo 'Usage: make paper DATA=folder [OPTIONS=...]; see docs/theory.md' >&2; exit 2; }
	$(BIN)/python -m benchmarks.paper --rcv1 "$(DATA)/rcv1.svm.gz" --url "$(DATA)/url.svm.gz" $(OPTIONS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nearsift needs Python 3.11 or later: name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(PINS) | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/peers/.installed: benchmarks/corpora/peers.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

.venv/.installed-%: $(PINS) | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/.installed
