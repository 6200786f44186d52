# Needs only Python 3.11 or later and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo kafka install test lint bench faults memory

demo: .venv/installed
	@$(BIN)/gearing demo

install: .venv/installed

PORT ?= 9092
kafka: .venv/installed-dev
	@$(BIN)/python -m tests.support.broker $(PORT)

test: .venv/installed-dev
	@tests/support/install-servers
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev .venv-bench/installed
	$(BIN)/python -m benchmarks

faults: .venv/installed-dev
	$(BIN)/python -m tests.simulator 3000
	$(BIN)/python -m benchmarks.faults

memory: .venv/installed-dev
	$(BIN)/python -m benchmarks.memory

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Gearing needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python $(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed

.venv-bench/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
