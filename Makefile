BIN := .venv/bin
READY := .venv/.ready
OLDEST := .venv/oldest
DEMO := out/chest

.PHONY: setup demo test test-oldest lint docs pictures

setup: $(READY)

$(READY): pyproject.toml constraints.txt tools/setup.sh
	sh tools/setup.sh
	touch $@

demo: $(READY)
	$(BIN)/eit-dolfinx example chest $(DEMO) --overwrite
	$(BIN)/eit-dolfinx reconstruct $(DEMO)/case.toml --out $(DEMO)/result --overwrite
	$(BIN)/python demos/compare_with_truth.py $(DEMO)/result $(DEMO)/truth.npz

test: $(READY)
	@sh tools/browser.sh
	$(BIN)/python -m pytest -n 2

# The same tests with every dependency at the lower bound that pyproject.toml gives it.
test-oldest: $(READY)
	$(BIN)/python -m venv $(OLDEST)
	$(BIN)/python tools/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable '.[dev]'
	$(OLDEST)/bin/python -m pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir out/doctrees docs out/docs

# The manual's pictures, from its tutorials.
pictures: $(READY)
	$(BIN)/python tools/tutorials.py
