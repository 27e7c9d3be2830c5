PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV := $(or $(shell command -v uv),.tools/bin/uv)
READY := $(VENV)/.installed
# `make test SEED_SHIFT=3` runs the tests with other seeds. See tests/seeds.py.
export SEED_SHIFT ?= 0

.PHONY: demo test long-tests lint docs case-studies simulations benchmark calibration coverage small-studies pairs pandas-3 constraints

demo: $(READY)
	$(BIN)/bayes-apgw demo --overwrite

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -m "not long"

long-tests: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

case-studies: $(READY)
	$(BIN)/python case_studies/run.py --save

simulations: $(READY)
	$(BIN)/python case_studies/paper_simulations.py

benchmark: $(READY)
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.waiting $(if $(DATA),--data $(DATA))

calibration: $(READY)
	$(BIN)/python -m benchmarks.calibration

coverage: $(READY)
	$(BIN)/python -m benchmarks.cure
	$(BIN)/python -m benchmarks.forecasts $(DATA)
	$(BIN)/python -m benchmarks.forecast_designs

pairs: $(READY)
	$(BIN)/pytest -n 2 -p tests.conftest benchmarks/test_pairs.py

# lifelines holds pandas below 3 in .venv, but users get 3. Here that goes in front, for the tests that handle tables.
pandas-3: $(READY)
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --target $(VENV)/pandas-3 --no-deps "pandas>=3,<4"
	PYTHONPATH=$(VENV)/pandas-3 $(BIN)/pytest -n 2 --dist loadfile $(addprefix tests/,data reading storage cli estimates/test_paths.py)

small-studies: $(READY)
	$(BIN)/pytest -n 2 -p tests.conftest benchmarks/test_small.py

constraints: | $(UV)
	$(UV) pip compile pyproject.toml --all-extras --universal --python-version 3.12 --no-header --no-annotate -o constraints.txt

$(READY): pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing $(VENV)
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[dev,oracle]"
	touch $@

# Some systems' Python has no venv module, but has pip.
.tools/bin/uv:
	($(PYTHON) -m venv .tools && .tools/bin/python -m pip install --quiet uv) || $(PYTHON) -m pip install --quiet --target .tools --upgrade uv
