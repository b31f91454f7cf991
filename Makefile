BIN := .venv/bin
PORTFOLIOS ?= ../shared/portfolios

.PHONY: demo test lint validate benchmark scoreboard notebooks

demo: .venv/installed
	$(BIN)/bayes-reserve demo

test: lint
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml
	@sh scripts/make-venv.sh
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@

notebooks: .venv/installed
	$(BIN)/python scripts/run_notebooks.py

validate: .venv/installed
	$(BIN)/pytest -q -rP -n 2 --dist worksteal tests/validation

scoreboard: .venv/installed
	$(BIN)/python -m tests.benchmarks.scoreboard $(PORTFOLIOS) --workers 2

benchmark: scoreboard
	$(BIN)/python -m tests.benchmarks.speed
