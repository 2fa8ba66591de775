PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PYTEST = $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# Lays the package out in a folder as it is when installed, with links to the source.
link_package = rm -rf $(1) && mkdir -p $(1)/jaxcredit && \
	ln -s "$(CURDIR)"/jaxcredit/* "$(CURDIR)"/calibrate "$(CURDIR)"/risk $(1)/jaxcredit

.PHONY: demo test test-slow lint docs check-cuda check-device bench

demo: $(VENV)/installed
	$(BIN)/jaxcredit demo --out out

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(call link_package,build/typing)
	cd build/typing && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p jaxcredit
	$(BIN)/python .ci/import_direction.py
	$(BIN)/python .ci/kind_questions.py

docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

check-cuda: $(VENV)/cuda/installed
	exec env JAX_PLATFORMS=cpu PYTHONPATH=$(VENV)/cuda XLA_FLAGS=--xla_gpu_cuda_data_dir=$(VENV)/cuda/nvidia/cuda_nvcc \
		$(BIN)/python .ci/check_cuda.py

# Installs nothing, since a GPU's machine may have no network. Without a venv it uses PYTHON.
check-device:
	@$(call link_package,build/device)
	@ln -s "$(CURDIR)"/benchmarks build/device
	@printf 'Name: jaxcredit\nVersion: 0\n' > build/device/jaxcredit.egg-info
	@PYTHONPATH="$(CURDIR)/build/device$${PYTHONPATH:+:$$PYTHONPATH}" \
		$(or $(wildcard $(BIN)/python),$(PYTHON)) -P -m benchmarks.device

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
