# Each target creates the virtual environment and installs the extras that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# PyTorch gets an environment of its own, so that the other tests prove it optional.
TORCH ?= torch==2.13.0
TORCH_VENV := $(VENV)-torch

.PHONY: demo test test-numpy test-default test-autograd test-torch test-lowest test-install lint docs bench bench-torch clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-demo
	MPLBACKEND=agg $(BIN)/python tutorials/01_average_fitted_models.py

test: $(VENV)/extra-test
	ADAPTEDGEOM_KERNELS=compiled $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

test-numpy: $(VENV)/extra-test
	ADAPTEDGEOM_KERNELS=numpy $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

# Users get this choice of kernels, which depends on each job's size and on the calls before it.
test-default: $(VENV)/extra-test
	ADAPTEDGEOM_KERNELS=auto $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

test-autograd: $(VENV)/extra-test
	GEOMSTATS_BACKEND=autograd $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 tests/geometry

# Tensors must work under geomstats' PyTorch backend, and under its default one.
test-torch:
	$(MAKE) $(TORCH_VENV)/extra-test-torch VENV=$(TORCH_VENV) PINS=$(TORCH)
	GEOMSTATS_BACKEND=pytorch $(TORCH_VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 tests/geometry
	GEOMSTATS_BACKEND=numpy $(TORCH_VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 tests/geometry/test_torch*.py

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

bench-torch:
	$(MAKE) $(TORCH_VENV)/extra-test-torch VENV=$(TORCH_VENV) PINS=$(TORCH)
	$(TORCH_VENV)/bin/python -m benchmarks.gradients

clean:
	rm -rf build docs/gallery docs/figures_drawn docs/sg_execution_times.rst

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".[$*]"
	@touch $@
