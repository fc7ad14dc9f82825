PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo map test test-browser lint bench

demo: $(VENV)/.has-core
	$(BIN)/diskgraph demo
	@echo "To watch a moving fleet on a live map, run: make map"

map: $(VENV)/.has-view
	$(BIN)/diskgraph demo --view $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# Needs Chromium on PATH, or its path in CHROMIUM.
test-browser: $(VENV)/.has-browser
	$(BIN)/pytest tests/browser $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint node_modules/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@command -v luacheck >/dev/null || { echo "make lint needs luacheck: apt-get install lua-check"; exit 1; }
	luacheck --quiet clients protocol worker
	node_modules/.bin/biome ci --error-on-warnings
	node_modules/.bin/tsc

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

node_modules/.has-lint: package.json
	@command -v npm >/dev/null || { echo "make lint needs Node.js: apt-get install npm"; exit 1; }
	npm install --no-audit --no-fund
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "diskgraph needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
