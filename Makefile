PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
GPU_VENV ?= .venv-gpu
GPU_JAX ?= 0.10.2
BENCHMARKS := accuracy assimilation forecast_costs forecasts meters quadratic records uncertainty worst_cases

.PHONY: demo test lint docs data notebooks speed $(BENCHMARKS) gpu-report

demo: $(VENV)/.core  ## Fit the paper's system, and run its 1024-member study
	$(BIN)/jaxlim validate --show-fit

# With huge pages for the heap, which glibc alone understands, tracing and compiling are faster.
test: export GLIBC_TUNABLES ?= glibc.malloc.hugetlb=1
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q jaxlim
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev  ## Build the manual in build/site. Any warning is an error
	$(BIN)/mkdocs build

data: $(VENV)/.dev  ## Fetch the real data for the tests and notebooks
	$(BIN)/python .ci/fetch-data "$(or $(JAXLIM_DATA),build/data)"

notebooks: $(VENV)/.dev  ## Run every notebook at small size
	$(BIN)/python notebooks/run.py

$(BENCHMARKS): $(VENV)/.bench
	$(BIN)/python -m benchmarks.$@

# `make speed AGAINST=../other TASKS="row-1 sis"` prints ratios to another checkout, with no peers.
speed: $(VENV)/.bench
	$(BIN)/python -m benchmarks.$(if $(AGAINST),against $(AGAINST),speed) $(TASKS)

gpu-report: $(GPU_VENV)/.cuda  ## Compile for an A100, on Linux with no GPU, and count the kernels
	$(GPU_VENV)/bin/python -m benchmarks.gpu_report $(TASKS)

# XLA's GPU compiler and NVIDIA's assembler, without the libraries that only a run needs.
$(GPU_VENV)/.cuda: pyproject.toml
	$(PYTHON) -m venv $(GPU_VENV)
	$(GPU_VENV)/bin/pip install -q -e . pytest jax==$(GPU_JAX) jaxlib==$(GPU_JAX) \
		jax-cuda12-plugin==$(GPU_JAX) jax-cuda12-pjrt==$(GPU_JAX) nvidia-cuda-nvcc-cu12
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
