PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo papers test lint docs wheel

demo: $(READY)
	$(BIN)/gprnet demo

papers: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" train/papers.sh

test: $(READY)
	$(BIN)/pytest -q -rs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/mkdocs build --strict

wheel: $(READY)
	rm -rf dist
	$(BIN)/python -m build --wheel

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[cluster,dev]'
	touch $@
