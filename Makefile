PYTHON ?= python3
CORES ?= all
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/pip install --quiet --constraint constraints.txt

.PHONY: scans test test-slow reference lint bench

scans: .venv/installed
	.venv/bin/snakemake --cores $(CORES)

test: .venv/installed
	.venv/bin/pytest -q -n 2

test-slow: .venv/installed
	.venv/bin/pytest -q -m slow

# The config's JSON schema and the tables of docs/config.md, from the classes of frgcore/config.
reference: .venv/installed
	.venv/bin/python docs/reference.py

lint: .venv/installed
	$(PIP) --editable ".[lint]"
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports
	.venv/bin/snakefmt --check Snakefile workflow

bench: .venv/installed
	$(PIP) diverge-flow
	.venv/bin/python benchmarks/run.py

.venv/installed: pyproject.toml constraints.txt
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable ".[test]"
	.venv/bin/python -m compileall -q frgcore
	touch $@
