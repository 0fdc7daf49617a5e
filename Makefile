PYTHON ?= python3
CORES ?= all
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/pip install --quiet --constraint constraints.txt

.PHONY: scans test test-slow test-oldest reference lint docs gallery bench

scans: .venv/installed
	.venv/bin/snakemake --cores $(CORES)

test: .venv/installed
	.venv/bin/pytest -q -n 2 --dist loadgroup

test-slow: .venv/installed
	.venv/bin/pytest -q -m slow -n 2 --dist loadfile

# With every dependency at the lower bound that pyproject.toml declares. Needs Python 3.11 or 3.12.
OLDEST_TESTS := tests/workflow/test_scan_runs.py tests/workflow/test_refined_scan.py tests/workflow/test_slurm.py \
	tests/workflow/test_going_on.py tests/workflow/test_internals.py tests/workflow/test_old_folders.py \
	tests/workflow/test_scan_faults.py tests/workflow/test_generic_cluster.py \
	tests/flow/test_released_formats.py tests/solvers/test_reference_cases.py

test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/bounds.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/kernels .venv-oldest/bin/pytest -q $(OLDEST_TESTS) \
		-m "not slow or oldest"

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

# The manual as a site, in site/. A broken link, anchor or equation fails the build.
docs: .venv/installed
	$(PIP) --editable ".[docs]"
	.venv/bin/mkdocs build --strict

# Every figure of the manual but those of docs/paper.md. Flows that results/ holds are reused. Needs dot.
gallery: .venv/installed
	.venv/bin/python docs/gallery_figures.py --cores $(CORES)
	.venv/bin/python docs/primer_figures.py
	.venv/bin/python docs/order_figures.py
	.venv/bin/python docs/tutorial_figures.py
	.venv/bin/python docs/workflow_figure.py

bench: .venv/installed
	$(PIP) diverge-flow
	.venv/bin/python benchmarks/run.py

.venv/installed: pyproject.toml constraints.txt
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable ".[test]"
	.venv/bin/python -m compileall -q frgcore
	touch $@
