PYTHON ?= python3
CORES ?= all
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/pip install --quiet --constraint constraints.txt

.PHONY: scans test lint bench

scans: .venv/installed
	.venv/bin/snakemake --cores $(CORES)

test: .venv/installed
	.venv/bin/pytest -q -n 2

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
	touch $@
