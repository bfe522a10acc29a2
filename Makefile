PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# PyCUDA builds only against the CUDA toolkit, so it is installed only beside an NVIDIA GPU.
GPU := $(shell nvidia-smi -L >/dev/null 2>&1 && echo .venv/.cuda)
# On Linux, PyTorch's usual wheel brings gigabytes of CUDA; set TORCH to a CPU build's file or address to avoid that.
TORCH ?= torch==2.13.0
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-long test-cuda test-tools test-windows lint docs bench report gpu

demo: .venv/.base
	$(BIN)/oatbench demo

test: .venv/.dev
	$(PYTEST)

test-long: .venv/.dev
	$(PYTEST) -m 'long and not cuda and not tools'

# On the GPU if there is one, and otherwise on the stand-in driver.
test-cuda: .venv/.nvrtc
	$(BIN)/python tests/cuda_standin/build.py $(PYTEST) -m cuda

# MPI, PyTorch, JAX, packaging, asv, the quick report and Intel's OpenCL compiler, and where they are installed
# Oclgrind, Chromium, ImageJ and Octave.
test-tools: .venv/.tools
	$(PYTEST) -m tools --durations 5

test-windows: .venv/.base
	$(BIN)/python tests/windows/under_wine.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy docs/site
	$(BIN)/lint-imports

# Writes docs/options.md from the table of options, and builds out/site. PICTURES=pictures draws the pictures again.
docs: .venv/.dev .venv/.docs
	$(BIN)/python tests/support/manual.py $(PICTURES)
	$(BIN)/python docs/site/build.py

# ASV passes options on, as in: make bench ASV='--bench Tissue'
bench: .venv/.bench $(GPU)
	$(BIN)/asv machine --yes
	$(BIN)/oatbench devices
	$(BIN)/asv run --python=same --set-commit-hash "$$(git rev-parse HEAD)" --show-stderr $(ASV)

report: .venv/.peers $(GPU)
	$(BIN)/oatbench reproduce --scale paper -o out/report

gpu: .venv/.base $(GPU)
	$(BIN)/oatbench benchmark

.venv/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev .venv/.bench .venv/.docs: .venv/.%: .venv/.base
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@

# k-wave-python pins old versions of what we use, and its planar FFT needs none of those.
.venv/.peers: .venv/.bench
	$(BIN)/python -m pip install -q --no-deps k-wave-python==0.6.2
	touch $@

.venv/.tools: .venv/.dev
	$(BIN)/python -m pip install -q -e '.[mpi]' mpich asv playwright jax $(TORCH)
ifeq ($(shell uname -sm),Linux x86_64)
	$(BIN)/python -m pip install -q --no-warn-script-location --prefix .venv/intel intel-opencl-rt intel-cmplr-lib-rt
endif
	touch $@

.venv/.nvrtc: .venv/.dev
	$(BIN)/python -m pip install -q 'nvidia-cuda-nvrtc-cu12==12.9.*' nvidia-cuda-nvdisasm
	touch $@

.venv/.cuda: .venv/.base
	$(BIN)/python -m pip install -q -e '.[cuda]' || \
		{ echo "PyCUDA did not build. Install the CUDA toolkit, or leave CUDA out with GPU= after the target."; false; }
	touch $@
