PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A process for each core. Each still has two threads, so that the parallel loops are tested, but none of them spins.
PYTEST := OMP_NUM_THREADS=2 OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: demo test test-slow lint wheels gpu-report

demo: $(VENV)/.demo
	$(BIN)/rsrpa interaction examples/geometries/water_dimer.xyz

test: wheels
	$(PYTEST)

test-slow: wheels
	$(PYTEST) -m slow

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# On a machine with a GPU. CUDA=13 is for a driver of that generation.
CUDA ?= 12
gpu-report:
	@nvidia-smi -L 2>/dev/null || { echo "There is no GPU here, so there is nothing to report."; exit 1; }
	$(MAKE) $(VENV)/.test
	$(BIN)/python -m pip install --quiet --editable ".[cuda$(CUDA)]"
	$(BIN)/python -m bench gpu_report

# The released gpu4pyscf and NVRTC that the tests run, about 350 MB. Nothing is installed.
wheels: $(VENV)/.test
	$(BIN)/python tests/standin/wheels.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@
