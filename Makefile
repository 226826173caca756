PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench docs

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev,thermo,bruker,cluster,alerts]'
	$(BIN)/python -m compileall -q engine daemon tui
	touch $@

demo: install
	$(BIN)/mzwatch demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

docs: install
	$(BIN)/python docs/make_settings.py
	$(BIN)/python docs/make_screenshots.py
