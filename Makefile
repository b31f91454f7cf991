BIN := .venv/bin
PORTFOLIOS ?= ../shared/portfolios
RUNOFF ?= ../shared/runoff
OLDEST := $(CURDIR)/.venv-oldest
OLDEST_TESTS ?= tests/backend/test_libraries.py tests/test_interruptions.py tests/test_storage.py
OTHER_MODELS := marked-poisson nu-transform truncation truncation-nonparametric weibull-hazards instalment-hmm hawkes

.PHONY: demo docs test test-oldest lint validate benchmark scoreboard scoreboard-others notebooks

demo: .venv/installed
	$(BIN)/bayes-reserve demo

# Always from nothing, so that no stale page hides a broken link.
docs: .venv/installed
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/site
	$(BIN)/python scripts/check_site.py build/site

# Each of the two workers has a core, so more threads for linear algebra would only wait on one another.
test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --durations 15

# A quick subset, with every dependency at its lower bound. It shares no compiled code with .venv.
test-oldest: $(OLDEST)/installed
	PYTENSOR_FLAGS=base_compiledir=$(OLDEST)/pytensor NUMBA_CACHE_DIR=$(OLDEST)/numba \
		$(OLDEST)/bin/pytest -q $(OLDEST_TESTS)

$(OLDEST)/installed: pyproject.toml
	@sh scripts/make-venv.sh $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet --no-compile --constraint $(OLDEST)/constraints.txt --editable . pytest hypothesis openpyxl
	@touch $@

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy models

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
	$(BIN)/python -m tests.benchmarks.runoff $(RUNOFF) --workers 2
	$(BIN)/python -m tests.benchmarks.scoreboard $(PORTFOLIOS) --workers 2

scoreboard-others: .venv/installed
	$(BIN)/python -m tests.benchmarks.scoreboard $(PORTFOLIOS) --workers 2 --chains 1 --draws 300 --models $(OTHER_MODELS)

benchmark: scoreboard scoreboard-others
	$(BIN)/python -m tests.benchmarks.speed
