# `make run` and `make test` are all the set-up there is. Choose a Python with `make test PYTHON=python3.12`.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Written last, so an install that was interrupted is started afresh.
READY := $(VENV)/.installed

.PHONY: run test test-oldest lint docs benchmark install

run: $(READY)
	$(BIN)/sctorch experiment=sweep population=survey

test: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal

# The oldest versions that pyproject.toml allows, in an environment of their own. Their torch is several GB.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) scripts/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --disable-pip-version-check -c .venv-oldest/constraints.txt -e '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba .venv-oldest/bin/python -m pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Built afresh, since Sphinx checks the links only of pages that changed. Any warning fails the build.
docs: $(READY)
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir scripts/site --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

benchmark: $(READY)
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e '.[benchmark]'
	$(BIN)/python -m benchmarks

install: $(READY)

# A stale environment is updated in place. One that was never finished may hold half a package.
$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' || \
		{ echo "sctorch needs Python 3.11 to 3.13. Name one, as in: make test PYTHON=python3.12" >&2; exit 1; }
	test -f $@ || $(PYTHON) -m venv --clear $(VENV)
	rm -f $@
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
