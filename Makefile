PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
WITH_REDIS := tests/service/api tests/service/cli tests/workers

.PHONY: serve test slow year faults redis-servers clients interop installations lint bench stress wheel

serve: $(VENV)/.runtime
	exec $(BIN)/nextcheck serve $(ARGS)

test: $(VENV)/.dev
	.ci/tools
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow' $(ARGS)

slow: $(VENV)/.dev
	.ci/tools
	$(BIN)/pytest -n 2 --dist loadfile -m slow $(ARGS)

year: $(VENV)/.dev
	$(BIN)/pytest -n 2 tests/year.py $(ARGS)

# In a mount namespace of their own, so that a test can fill a small disk without being root.
faults: $(VENV)/.dev
	.ci/tools openssl redis-server
	unshare --map-root-user --mount $(BIN)/pytest -n 2 tests/faults $(ARGS)

redis-servers: $(VENV)/.dev
	.ci/tools openssl redis-server
	TEST_REDIS_SERVER=redis-server $(BIN)/pytest -n 2 --dist loadfile -m 'not embedded' $(WITH_REDIS) $(ARGS)
	TEST_REDIS_SERVER=redis-server TEST_REDIS_TLS=1 $(BIN)/pytest -n 2 --dist loadfile -m 'not embedded' $(WITH_REDIS) $(ARGS)

clients: $(VENV)/.dev
	.ci/tools npm
	$(BIN)/pytest tests/clients.py $(ARGS)

interop: $(VENV)/.dev
	.ci/tools npm
	$(BIN)/pytest tests/interop/weeks.py $(ARGS)

installations: $(VENV)/.dev
	$(BIN)/pytest tests/installations.py $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

stress: $(VENV)/.dev
	$(BIN)/python -m benchmarks.stress $(ARGS)

wheel: $(VENV)/.dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(INSTALL) -e '.[dev]'
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(INSTALL) -e '.[bench]'
	touch $@
