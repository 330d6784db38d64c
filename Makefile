# Each target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo demo-long test lint bench docs wheel-check clean
.PRECIOUS: .venv/has-%

demo: .venv/has-core
	$(BIN)/python -m demos

demo-long: .venv/has-core
	$(BIN)/python -m demos --long

test: .venv/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

docs: .venv/has-docs
	$(BIN)/python -m demos.gallery docs/gallery
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

wheel-check: .venv/has-lint
	rm -rf dist
	$(BIN)/python -m build --wheel
	PYTHON=$(PYTHON) .ci/try-install "$(CURDIR)"/dist/*.whl

clean:
	rm -rf .venv dist figures site docs/gallery

.venv/has-core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
