PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
AGAINST ?= HEAD
OLDEST := build/oldest
PYTEST_ARGS ?= -n auto --maxprocesses 4 --dist loadfile
# Most tests spend their time compiling, which these flags cut to a third.
QUICK_COMPILE ?= --xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false \
	--xla_cpu_parallel_codegen_split_count=1

.PHONY: demo test oldest lint docs wheel bench

demo: $(VENV)/.plain
	$(BIN)/nppq evaluate examples/forecast.csv --classes urgent,standard --servers 30

test: $(VENV)/.dev
	XLA_FLAGS="$(QUICK_COMPILE)" $(BIN)/pytest -q -m "not optimised" $(PYTEST_ARGS)
	$(BIN)/pytest -q -m optimised $(PYTEST_ARGS)

# The tests, with each dependency at its floor in pyproject.toml.
oldest: $(OLDEST)/.dev
	$(OLDEST)/bin/pytest -q $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

wheel:
	PYTHON=$(PYTHON) .ci/wheel

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks --against $(AGAINST) $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

$(OLDEST)/.dev: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/floors.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install -q --no-compile -c $(OLDEST)/floors.txt -e ".[dev]"
	touch $@
