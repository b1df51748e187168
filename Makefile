PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint bench

demo: .venv/.installed
	$(BIN)/aggregator demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

test-long: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m long

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
