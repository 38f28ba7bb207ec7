PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
PACKAGES := --quiet --constraint constraints.txt --editable ".[test]"

.PHONY: install demo lint test test-quick test-lowest

install: .venv/installed

# uv takes half of pip's time, but knows nothing of a mirror that pip is set to use.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv && $(BIN)/uv pip install --compile-bytecode --python .venv $(PACKAGES) \
		|| $(BIN)/python -m pip install $(PACKAGES)
	touch $@

demo: install
	$(BIN)/qnet train specs/six_class_L2.yaml

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -q -n 2 --dist loadfile

test-quick: lint
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

# The oldest version of each library that pyproject.toml allows, with today's test tools.
$(LOWEST)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --constraint constraints.txt hypothesis pytest pytest-xdist uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra gym --extra ray
	$(LOWEST)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q -n 2 --dist loadfile
