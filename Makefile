PYTHON ?= python3
BIN := .venv/bin
DEMO ?= runs/demo-$(shell date +%Y%m%d-%H%M%S)
DEMO := $(DEMO)
# The release that the tests ran with. To use another, or a CPU-only build, install it into .venv first.
TORCH ?= torch==2.13.0
# Where `make lower-bounds` installs, and which tests it runs.
OLDEST ?= build/oldest
OLDEST_TESTS ?= -m "not slow"

.PHONY: install programs demo test quick lint lower-bounds benchmark

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -c "import torch" 2>/dev/null || $(BIN)/pip install "$(TORCH)"
	$(BIN)/pip install -e ".[cad,paper,dev]"
	touch $@

# The programs from PyPI that tests open our mesh files with. .ci/run names those from the system.
programs: install
	$(BIN)/pip install -e ".[programs]"

demo: install
	$(BIN)/asmr train --task poisson --minutes 2 -o "$(DEMO)"
	$(BIN)/asmr evaluate "$(DEMO)" --problems 30 -o "$(DEMO)/evaluation"

test: install
	$(BIN)/pytest -q -rfEs -n 2 --dist loadgroup

# The tests that start neither Ray nor another program, and take a moment each.
quick: install
	$(BIN)/pytest -q -rfE -n 2 -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy asmr
	$(BIN)/shellcheck .ci/run cluster/*.sh cluster/*.sbatch tests/*.sh

# Tests with every dependency at the oldest release that pyproject.toml allows, in an environment of its own.
# The trackers in the extra `dev` are left out: pip takes very long to find releases of them that fit.
lower-bounds:
	test -x $(OLDEST)/bin/python || $(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --no-compile -c $(OLDEST)/constraints.txt -e ".[cad,paper]" hypothesis meshio pytest pytest-xdist sympy
	$(OLDEST)/bin/pytest -q -rfE $(OLDEST_TESTS)

benchmark: install
	$(BIN)/pip install -e ".[benchmark]"
	$(BIN)/python benchmarks/run.py -o runs/benchmark
