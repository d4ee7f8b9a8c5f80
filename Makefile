PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
NEW_ENOUGH := -c 'import sys; sys.version_info >= (3, 11) or sys.exit("beampick needs Python 3.11 or later: set PYTHON=")'
# The cache's tests mostly wait for compiles.
LOWEST_TESTS := tests/solver tests/service/test_solve.py tests/service/test_field.py --deselect tests/solver/test_cache.py

.PHONY: demo serve test test-lowest lint spec lock

demo: $(VENV)/installed  ## solve one problem over HTTP with every algorithm
	@$(BIN)/beampick demo

serve: $(VENV)/installed  ## keep the service running
	@$(BIN)/beampick serve

test: $(VENV)/installed-test $(BIN)/openapi-python-client
	$(BIN)/python -m pytest

test-lowest: $(VENV)/lowest/installed  ## the solver and the service, on the oldest versions that are allowed
	$(VENV)/lowest/bin/python -m pytest $(LOWEST_TESTS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

spec: $(VENV)/installed  ## regenerate openapi/openapi.json
	$(BIN)/python -m beampick_service.server.spec > openapi/openapi.json

lock: $(VENV)/installed
	$(BIN)/python -m pip install --quiet uv
	{ echo "# Exact versions of every dependency, used as pip constraints. Regenerate with: make lock"; \
	  $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
	    --extra test --extra benchmarks --extra dask --extra studies pyproject.toml; } > requirements.lock

bench-%: $(VENV)/installed-benchmarks  ## bench-quality runs benchmarks/quality.py, and so on
	$(BIN)/python -m benchmarks.$* $(ARGS)

$(VENV)/installed: pyproject.toml requirements.lock
	@echo "Installing beampick into $(VENV) ..."
	@$(PYTHON) $(NEW_ENOUGH)
	@$(PYTHON) -m venv $$(test ! -e $(BIN)/python || $(BIN)/python $(NEW_ENOUGH) 2>/dev/null || echo --clear) $(VENV)
	@$(INSTALL) --editable .
	@touch $@

.PRECIOUS: $(VENV)/installed-%
$(VENV)/installed-%: $(VENV)/installed
	@echo "Installing the $* tools ..."
	@$(INSTALL) --editable ".[$*]"
	@touch $@

$(VENV)/lowest/installed: pyproject.toml | $(VENV)/installed
	@$(PYTHON) -m venv --clear $(@D)
	@sed -n '/^dependencies/,/^]/s/^ *"\([^">]*\)>=\([^";]*\).*/\1==\2/p' pyproject.toml > $(@D)/bounds.txt
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(@D)/bounds.txt \
	  --editable . hypothesis pytest
	@touch $@

# Tests call this generator, whose requirements clash with ours.
$(BIN)/openapi-python-client: | $(VENV)/installed
	@$(PYTHON) -m venv $(VENV)/generator
	@$(VENV)/generator/bin/python -m pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1
	@ln -sf ../generator/bin/openapi-python-client $@
