PYTHON ?= python3
DATASET ?= pbmc
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint format

demo: $(READY)
	$(BIN)/scguide demo --dataset $(DATASET) --force

test: $(READY)
	$(BIN)/pytest $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
