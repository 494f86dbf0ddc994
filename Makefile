# Each target makes what it needs in .venv. It takes Python 3.11 or later, and GCC or Clang.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements-dev.txt
KERNELS := $(wildcard gpu/flowcert_gpu/kernels/*)
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile

.PHONY: demo test test-oldest test-cuda test-arm test-gpu mutations lint docs benchmark pins clean

demo: $(VENV)/has-flowcert
	$(BIN)/python examples/demo.py

test: $(VENV)/has-tools
	$(PYTEST)

# Without isolation, the build too uses the lowest versions.
test-oldest: $(OLDEST)/has-lowest
	$(OLDEST)/bin/python -m pip install --quiet --no-deps --no-build-isolation \
		--config-settings build-dir=$(OLDEST)/build .
	$(OLDEST)/bin/pytest tests/oldest tests/released

test-cuda: $(VENV)/has-tools
	$(PYTEST) -m ptx tests/gpu/cuda

test-arm: $(VENV)/has-tools
	$(BIN)/pytest -m arm -rs tests/gpu/arm

test-gpu: $(VENV)/has-tools
	$(BIN)/pytest -m gpu -rs

mutations: $(VENV)/has-tools
	$(BIN)/python tests/mutations.py

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

docs: $(VENV)/has-tools
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs

benchmark: $(VENV)/has-capd
	$(BIN)/python benchmarks/compare.py $(ARGS)

# Needs uv.
pins:
	uv pip compile pyproject.toml --group dev --extra cluster --universal --python-version 3.11 \
		--quiet --no-header --no-annotate --output-file requirements-dev.txt

clean:
	rm -rf $(VENV) $(OLDEST)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-flowcert: pyproject.toml CMakeLists.txt requirements-dev.txt $(KERNELS) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/has-tools: requirements-dev.txt | $(VENV)/has-flowcert
	$(INSTALL) --requirement requirements-dev.txt
	touch $@

$(OLDEST)/has-lowest: pyproject.toml tests/oldest/lowest_versions.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tests/oldest/lowest_versions.py > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/lowest.txt cmake pytest
	touch $@

$(VENV)/has-capd: | $(VENV)/has-flowcert
	$(INSTALL) uj-capdpy
	touch $@
