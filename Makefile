PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-more test-long lowest lint faults firefox sweep label-studio llama image monitoring keywords bench-accuracy bench-service bench-files bench-measure

demo: .venv/base
	$(BIN)/streamest demo

test: .venv/dev
	$(BIN)/pytest -n 3 --dist worksteal

# The cases that `test` leaves out for time. The pooled coverage test starts two processes of its own.
test-more: .venv/dev
	$(BIN)/pytest -n 2 --dist worksteal --more

# Every case of every test but the fault tests, and the statistical ones with many more runs.
test-long: .venv/dev
	$(BIN)/pytest -n 2 --long --ignore tests/faults

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The demo, on the lowest version of every dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z.-]*\)[][a-z]*>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check --constraint .venv-lowest/lowest.txt .
	.venv-lowest/bin/streamest demo

# The fault tests at full length, with 100 kills.
faults: .venv/dev
	$(BIN)/pytest -n 2 -rP --show-capture=stdout --long tests/faults

# The pages' tests, in Debian's firefox-esr.
firefox: .venv/dev
	$(BIN)/pytest --long --firefox tests/service/test_label_page.py tests/service/test_status_page.py

label-studio: .venv/dev .venv-label-studio/bin/label-studio
	LABEL_STUDIO=$(CURDIR)/.venv-label-studio/bin/label-studio $(BIN)/pytest -s tests/connectors

# Needs micromamba, and downloads a model of 270 MB.
llama: .venv/dev .venv-llama/bin/llama-server
	$(BIN)/python -m scripts.try_llama .venv-llama

# As root, with Debian's buildah, debootstrap and redis-server.
image: .venv/dev
	$(BIN)/python -m deploy.try_image

monitoring: .venv/dev
	$(BIN)/python -m deploy.generate

keywords: .venv/dev
	$(BIN)/python -m scripts.keywords

# One thread each: the benchmarks run a process per core, or measure one core.
sweep: export OPENBLAS_NUM_THREADS = 1
bench-%: export OPENBLAS_NUM_THREADS = 1

sweep: .venv/dev
	$(BIN)/python -m benchmarks.sweep $(ARGS)

bench-accuracy: .venv/dev .venv/baselines
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

bench-service: .venv/dev
	$(BIN)/python -m benchmarks.service $(ARGS)

bench-files: .venv/dev
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.oversized

bench-measure: .venv/dev
	$(BIN)/python -m benchmarks.measure

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamest needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/dev .venv/manifests .venv/baselines: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$(@F)]'
	@touch $@

# Its pins clash with ours, so it gets an environment of its own.
.venv-label-studio/bin/label-studio:
	$(PYTHON) -m venv .venv-label-studio
	.venv-label-studio/bin/python -m pip install --quiet 'label-studio==1.23.*'

.venv-llama/bin/llama-server:
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv-llama --channel conda-forge 'llama.cpp=*=cpu*' 'ollama=*=cpu*'
