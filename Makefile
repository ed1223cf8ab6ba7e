# Needs only make and Python 3.11 or later. Everything is installed in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo serve test lint docs notebooks bench reports

demo: $(VENV)/.has-pdg
	@mkdir -p build
	$(BIN)/klmodels combine example:neutron --methods default,bayes-normal/nuts --report build/neutron.html
	@echo "Report: $(CURDIR)/build/neutron.html"

serve: $(VENV)/.has-pdg
	$(BIN)/klmodels serve

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict
	@echo "Manual: $(CURDIR)/build/manual/index.html"

notebooks: $(VENV)/.has-notebooks
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --timeout 600 examples/*.ipynb

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/run.py

reports: $(VENV)/.has-pdg
	PATH="$(abspath $(BIN)):$$PATH" bash reports/rerun.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
