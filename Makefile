# Each target does all the set-up that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run fmus test test-windows check clean

run: .venv/run.ready
	$(BIN)/gridhelm run paper

fmus: .venv/run.ready
	$(BIN)/python build_fmus.py

test: .venv/test.ready
	$(BIN)/python -m pytest -n auto --dist worksteal

# Needs Debian or Ubuntu, and root if Wine is missing.
test-windows: .venv/test.ready
	hash wine wineserver 2>/dev/null || (apt-get update -qq && apt-get install -y -qq --no-install-recommends wine wine64)
	$(BIN)/python -m pip install --quiet pefile
	$(BIN)/python -m pytest tests/windows/check_windows.py

check: .venv/test.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

clean:
	rm -rf .venv build results fmus/*.fmu fmus/*.ssp

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridhelm needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run.ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# pip takes minutes for these 2 GB, most of them to compile modules that are never imported.
.venv/test.ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[test]"
	touch $@ .venv/run.ready
