PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint bench errors test-install

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "inspnest needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/python -m inspnest_daemon.demo

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test: lint
	$(BIN)/pytest

bench: setup
	$(BIN)/python -m tests.benchmarks.cost

errors: setup
	$(BIN)/python -m tests.benchmarks.errors

test-install: setup
	$(BIN)/pytest -m install
