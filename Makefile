# Each target sets up what it needs, in .venv. PYTHON picks the interpreter (3.11 or newer).
PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile the product again.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint install pins counterparts

demo: .venv/product
	$(BIN)/heavyspot demo $(ARGS)

# Four workers keep two cores busy, since many tests wait for a server.
test: .venv/development
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/product

# Other people's Modbus, OPC UA and Sparkplug programs. Without them, their tests are skipped.
counterparts:
	cd tests/counterparts && npm install --silent --no-package-lock --no-audit --no-fund \
		--no-update-notifier --ignore-scripts --omit=optional

pins: .venv/bin/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras pyproject.toml -o constraints.txt

.venv/bin/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "heavyspot needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# uv is only the faster way; pip also follows a site's own index settings.
define install
	$(BIN)/uv pip install --quiet $(2) --python $(BIN)/python -c constraints.txt -e '$(1)' \
		|| $(BIN)/python -m pip install --quiet -c constraints.txt -e '$(1)'
endef

.venv/product: pyproject.toml constraints.txt | .venv/bin/uv
	$(call install,.,--compile-bytecode)
	@touch $@

.venv/development: pyproject.toml constraints.txt | .venv/bin/uv
	$(call install,.[dev])
	@touch $@ .venv/product
