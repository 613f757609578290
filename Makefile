export VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := out/oldest
DEMO := out/chest
CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
ENVS ?= $(CURDIR)/out/conda
PYTEST := -m pytest -n 2

.PHONY: setup demo test test-slow test-oldest test-conda lint docs pictures

setup:
	@sh tools/setup.sh

demo:
	@sh tools/setup.sh plain
	$(BIN)/eit-dolfinx example chest $(DEMO) --overwrite
	$(BIN)/eit-dolfinx reconstruct $(DEMO)/case.toml --out $(DEMO)/result --overwrite
	$(BIN)/python demos/compare_with_truth.py $(DEMO)/result $(DEMO)/truth.npz

test: setup
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: setup
	@sh tools/browser.sh
	$(BIN)/python $(PYTEST) -m slow

# With every dependency at the lower bound that pyproject.toml gives it.
test-oldest: setup
	$(BIN)/python -m venv $(OLDEST)
	$(BIN)/python tools/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable '.[dev]'
	$(OLDEST)/bin/python $(PYTEST)

# On conda-forge's builds. Each target names a version of DOLFINx and an MPI.
test-conda: test-conda-0.11-mpich test-conda-0.10-openmpi

test-conda-%:
	@[ -n "$(CONDA)" ] || { echo "This needs micromamba, mamba or conda." >&2; exit 1; }
	sh tools/conda_environment.sh "$(CONDA)" "$(ENVS)/$*" $(subst -, ,$*)
	"$(CONDA)" run --prefix "$(ENVS)/$*" $(MAKE) --keep-going test test-slow VENV="$(ENVS)/$*-venv"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir out/doctrees docs out/docs

# The manual's pictures, from its tutorials.
pictures: setup
	$(BIN)/python tools/tutorials.py
