BIN := .venv/bin
PORTFOLIOS ?= ../shared/portfolios
OTHER_MODELS := marked-poisson nu-transform truncation truncation-nonparametric weibull-hazards instalment-hmm hawkes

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
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	@# pip would byte-compile on one core, and the libraries' own tests too. Like pip, pass over what does not compile.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib bayes_reserve || true
	@touch $@

notebooks: .venv/installed
	$(BIN)/python scripts/run_notebooks.py

validate: .venv/installed
	$(BIN)/pytest -q -rPx -n 2 --dist worksteal tests/validation

scoreboard: .venv/installed
	$(BIN)/python -m tests.benchmarks.scoreboard $(PORTFOLIOS) --workers 2
	$(BIN)/python -m tests.benchmarks.scoreboard $(PORTFOLIOS) --workers 2 --chains 1 --draws 300 --models $(OTHER_MODELS)

benchmark: scoreboard
	$(BIN)/python -m tests.benchmarks.speed
