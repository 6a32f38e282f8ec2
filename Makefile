PYTHON ?= python3
DEMO := .venv
TEST := .venv-test
OLDEST := .venv-oldest
# rpy2 builds against R, so it is installed only where R is. Its release 3.6 needs R 4.5.
RPY2 = $(shell Rscript -e 'cat(if (getRversion() < "4.5") "rpy2<3.6" else "rpy2")' 2>/dev/null)
WITH_R = $(foreach requirement,$(RPY2),--editable ".[test,docs,r]" "$(requirement)")
# What needs R, or repeats the core at length.
NOT_CORE := holiform/baselines tests/baselines tests/r tests/released/test_rds.py \
	tests/engines/gurobi/test_answers.py tests/test_benchmarks.py tests/test_reference.py \
	tests/test_vignettes.py
PYTEST := -m pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-oldest lint docs benchmarks vignettes

demo: $(DEMO)/ready  ## Fit a model to real data and print its summary
	$(DEMO)/bin/python vignettes/demo.py

test: lint  ## Run every check
	$(TEST)/bin/python $(PYTEST)

test-oldest: $(OLDEST)/ready  ## Run the core tests on the oldest dependencies allowed
	$(OLDEST)/bin/python $(PYTEST) $(addprefix --ignore=,$(NOT_CORE))

lint: $(TEST)/ready
	$(TEST)/bin/ruff check .
	$(TEST)/bin/ruff format --check .
	$(TEST)/bin/mypy

docs: $(TEST)/ready  ## Build the manual as a site, in build/site. Any warning fails it.
	$(TEST)/bin/mkdocs build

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
	$(TEST)/bin/python -m pip install --quiet $(or $(WITH_R),--editable ".[test,docs]")
	touch $@

# Each lower bound in pyproject.toml becomes a pin.
$(OLDEST)/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[test]"
	touch $@
