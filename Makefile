PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 5
PYTEST_OPTIONS := -n $(WORKERS) --dist worksteal
LOWEST := $(VENV)-lowest
AJV := .venv-ajv/node_modules/ajv
# Under root, PostgreSQL runs as the user postgres, who may not be able to read the checkout. `clean` leaves that folder.
NEWEST ?= $(if $(filter 0,$(shell id -u)),/var/cache/callsched-newest,$(VENV)-conda)

.PHONY: histories storm cluster bench demo test pytest test-lowest test-newest lint install system-packages clean

demo: $(VENV)/.plain
	$(BIN)/callsched demo

test: lint pytest

pytest: $(VENV)/.dev $(AJV)
	$(BIN)/pytest $(PYTEST_OPTIONS)

# Only versions with a wheel count, so PYTHON=python3.11 reaches every lower bound. $(LOWEST)/versions.txt lists them.
test-lowest: $(LOWEST)/.dev $(AJV)
	$(LOWEST)/bin/pytest $(PYTEST_OPTIONS)

# Both environments are made anew, since what is newest changes by itself. Mosquitto, PgBouncer and Chromium remain the
# system's. OR-Tools has no build for Python 3.15 or later, so the tests of `optimum` skip there, even in CI.
test-newest:
	@command -v micromamba >/dev/null || { echo "make test-newest needs micromamba on the PATH, to install from conda-forge" >&2; exit 1; }
	umask 022 && micromamba create --yes --quiet --prefix '$(abspath $(NEWEST))' --override-channels --channel conda-forge python postgresql rabbitmq-server
	@micromamba list --prefix '$(abspath $(NEWEST))' | grep -E '^ *(python|postgresql|rabbitmq-server) '
	rm -rf $(VENV)-newest
	PATH='$(abspath $(NEWEST))/bin':"$$PATH" $(MAKE) --jobs=1 test cluster PYTHON=python3 VENV=$(VENV)-newest

histories: $(VENV)/.dev
	$(BIN)/python -m tests.histories calm_history 0 2000
	$(BIN)/python -m tests.histories stormy_history 0 10000
	$(BIN)/python -m tests.histories takeover_history 0 100000
	$(BIN)/python -m tests.histories calm_elastic_history 0 2000
	$(BIN)/python -m tests.histories stormy_elastic_history 0 10000
	$(BIN)/python -m tests.histories takeover_elastic_history 0 10000
	$(BIN)/python -m tests.histories changing_history 0 10000
	$(BIN)/python -m tests.histories fair_history 0 4000
	$(BIN)/python -m tests.histories changing_fair_history 0 2000

storm: $(VENV)/.dev
	$(BIN)/python -m tests.storm $(STORM)

cluster: $(VENV)/.dev
	$(BIN)/python -m tests.storm.cluster

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.plain

system-packages:
	.ci/system-packages

clean:
	rm -rf $(VENV) $(LOWEST) $(VENV)-newest $(VENV)-conda .venv-ajv dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "callsched needs Python 3.11 or later: set PYTHON to one")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# uv takes a third of pip's time.
$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --editable '.[all,dev]'
	@touch $@ $(VENV)/.plain

# The product's own dependencies are the lowest that have a wheel for this Python. The tools are the newest that fit.
$(LOWEST)/.dev: pyproject.toml
	rm -rf $(LOWEST)
	$(MAKE) $(LOWEST)/bin/pip VENV=$(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --only-binary :all: --extra all pyproject.toml --output-file $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode --constraint $(LOWEST)/versions.txt --editable '.[all,dev]'
	@touch $@

# Debian's Ajv is too old for the schema's draft. Without npm, the tests that need it are skipped.
$(AJV):
	-if command -v npm >/dev/null; then npm install --silent --no-audit --no-fund --ignore-scripts --prefix .venv-ajv ajv@8; fi

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@
