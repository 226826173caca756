PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench docs

install: .venv/installed

# The product alone, which is all that the demo needs.
.venv/product: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q engine daemon tui
	touch $@

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev,thermo,cluster,alerts]'
	$(BIN)/python -m compileall -q engine daemon tui
	touch .venv/product $@

demo: .venv/product
	$(BIN)/mzwatch demo

# More processes than cores, since the daemon's and the UI's tests mostly wait.
test: install
	$(BIN)/pytest --numprocesses 4 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m compileall -q engine daemon tui
	$(BIN)/python -m benchmarks $(ONLY)

docs: install
	$(BIN)/python docs/make_settings.py
	$(BIN)/python docs/make_screenshots.py
