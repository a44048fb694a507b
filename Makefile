# Every target sets up what it needs in a virtual environment inside this folder.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two workers already fill two cores, so threads within them would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

.PHONY: demo test test-slow test-lowest examples lint notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/curvesift demo

test: $(VENV)/.installed-test
	$(PYTEST) --dist loadfile -m "not examples and not slow" $(TESTS)

# The tests that take seconds each: they compile an engine, or compare with a sampler or real data.
test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

# The tests, with every dependency at its lower bound. Needs Python 3.11.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -o '"[^" ]*>=[^"]*"' pyproject.toml | sed -nE '/^"[a-z]/{s/"//g; s/\[.*\]//; s/>=/==/; p}' > .venv-lowest/bounds
	PIP_CONSTRAINT=.venv-lowest/bounds $(MAKE) test VENV=.venv-lowest

# The code blocks of the README and the docs, today's and the last release's, and the notebooks.
examples: $(VENV)/.installed-test
	$(PYTEST) -m examples

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run the notebooks and store their outputs.
notebooks: $(VENV)/.installed-test
	PYTHONWARNINGS="ignore:IProgress" PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

benchmarks: $(VENV)/.installed-test .venv-adelie/.installed
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing curvesift and what it needs in $(VENV). This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# The peer needs NumPy 1, so it has an environment of its own.
.venv-adelie/.installed:
	$(PYTHON) -m venv .venv-adelie
	.venv-adelie/bin/pip install --quiet adelie "numpy<2"
	touch $@
