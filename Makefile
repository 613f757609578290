BIN := .venv/bin
READY := .venv/.ready
DEMO := out/chest

.PHONY: setup demo test lint

setup: $(READY)

$(READY): pyproject.toml constraints.txt tools/setup.sh
	sh tools/setup.sh
	touch $@

demo: $(READY)
	$(BIN)/eit-dolfinx example chest $(DEMO) --overwrite
	$(BIN)/eit-dolfinx reconstruct $(DEMO)/case.toml --out $(DEMO)/result --overwrite
	$(BIN)/python demos/compare_with_truth.py $(DEMO)/result $(DEMO)/truth.npz

test: $(READY)
	$(BIN)/python -m pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
