PYTHON ?= python3
DEMO := .venv
TEST := .venv-test
# rpy2 builds against R, so it is installed only where R is.
EXTRAS := test$(if $(shell command -v R 2>/dev/null),$(shell echo ,)r)

.PHONY: demo test lint benchmarks vignettes

demo: $(DEMO)/ready  ## Fit a model to real data and print its summary
	$(DEMO)/bin/python vignettes/demo.py

test: lint  ## Run every check
	$(TEST)/bin/python -m pytest --numprocesses 2 --dist loadfile

lint: $(TEST)/ready
	$(TEST)/bin/ruff check .
	$(TEST)/bin/ruff format --check .
	$(TEST)/bin/mypy

benchmarks: $(TEST)/ready  ## Time holiform beside its peers
	$(TEST)/bin/python -m benchmarks.speed

vignettes: $(TEST)/ready  ## Run the vignettes and rewrite their output
	$(TEST)/bin/python -m vignettes.render

$(DEMO)/ready: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/python -m pip install --quiet --editable .
	touch $@

$(TEST)/ready: pyproject.toml
	$(PYTHON) -m venv $(TEST)
	$(TEST)/bin/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
