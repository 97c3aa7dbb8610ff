PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-browser docs lint bench check-install check-lowest

demo: $(VENV)/installed
	$(BIN)/rmcpc solve microgrid --seed 0 --out out/demo

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/browser -m "not slow"

test-slow: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/browser -m slow

# Needs Chromium on the PATH, such as Debian's.
test-browser: $(VENV)/installed
	$(BIN)/pytest -q tests/browser

docs: $(VENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . out/docs
	@echo "open out/docs/index.html"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_circles.py rmcpc studies

bench: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python -m studies benchmarks

check-install:
	$(PYTHON) scripts/check_packaging.py install

check-lowest:
	$(PYTHON) scripts/check_packaging.py lowest

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@
