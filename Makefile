PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench check-install check-lowest

demo: $(VENV)/installed
	$(BIN)/rmcpc solve microgrid --seed 0 --out out/demo

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile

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
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
