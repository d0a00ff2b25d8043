PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin

# pytest in the environment $(1), which keeps the programs that JAX compiled from one run to the next.
pytest = OPENBLAS_NUM_THREADS=1 JAX_COMPILATION_CACHE_DIR="$(abspath $(1))/compiled" $(1)/bin/pytest -n 2 --dist loadfile

.PHONY: demo test test-long test-lowest lint docs notebooks bench fitted clean

demo: $(VENV)/installed
	$(BIN)/gsmtree demo

test: lint docs
	$(call pytest,$(VENV)) -m "not long"

test-long: $(VENV)/installed-dev
	$(call pytest,$(VENV)) -m long

# The quick tests again, under the lowest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	$(call pytest,$(LOWEST)) -m "not long"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p gsmtree

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --quiet

notebooks: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[notebooks]"
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

# make bench DATA=/folder/with/Set12
bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.denoising $(if $(DATA),--data "$(DATA)")

# make fitted DATA=/folder/with/Train400
fitted: $(VENV)/installed
	$(BIN)/python -m benchmarks.remake --data "$(DATA)"

clean:
	rm -rf $(VENV) $(LOWEST) build dist site *.egg-info gsmtree-demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	touch $@
