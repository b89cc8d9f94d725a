# Each target creates the virtual environment and installs the extras that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-numpy test-autograd test-lowest test-install lint docs bench clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-demo
	MPLBACKEND=agg $(BIN)/python tutorials/01_average_fitted_models.py

test: $(VENV)/extra-test
	ADAPTEDGEOM_KERNELS=compiled $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

test-numpy: $(VENV)/extra-test
	ADAPTEDGEOM_KERNELS=numpy $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

test-autograd: $(VENV)/extra-test
	GEOMSTATS_BACKEND=autograd $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 tests/geometry

test-lowest:
	$(MAKE) test VENV=$(VENV)-lowest PINS="--constraint tests/lowest.txt"

test-install: $(VENV)/extra-test
	$(BIN)/python -m pytest -m install tests/test_install.py

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/extra-docs
	$(BIN)/python -m sphinx --fail-on-warning --keep-going docs build/html

bench: $(VENV)/extra-bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf build docs/gallery docs/sg_execution_times.rst

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".[$*]"
	@touch $@
