PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PYTEST = $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint docs check-cuda bench

demo: $(VENV)/installed
	$(BIN)/jaxcredit demo --out out

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing/jaxcredit
	ln -s "$(CURDIR)"/jaxcredit/* "$(CURDIR)"/calibrate "$(CURDIR)"/risk build/typing/jaxcredit
	cd build/typing && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p jaxcredit
	$(BIN)/python .ci/import_direction.py

docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

check-cuda: $(VENV)/cuda/installed
	exec env JAX_PLATFORMS=cpu PYTHONPATH=$(VENV)/cuda XLA_FLAGS=--xla_gpu_cuda_data_dir=$(VENV)/cuda/nvidia/cuda_nvcc \
		$(BIN)/python .ci/check_cuda.py

bench: $(VENV)/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed

# XLA's CUDA compiler, about 600 MB, kept apart so that JAX does not look for a GPU in other runs.
$(VENV)/cuda/installed: $(VENV)/installed-dev
	version=$$($(BIN)/python -c "import jax; print(jax.__version__)") && \
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/cuda \
		jax-cuda12-pjrt==$$version jax-cuda12-plugin==$$version nvidia-cuda-nvcc-cu12
	touch $@
