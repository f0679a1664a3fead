PYTHON ?= python3
BIN := .venv/bin
# The product alone, and the product with the development tools.
INSTALLED := .venv/.installed
TOOLS := .venv/.tools

.PHONY: install demo serve test test-quick coverage lint lint-scripts format bench check-image

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON to one.")'
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 14) and print("pyjpegls has no wheel for this Python, so it needs a C++ compiler.")'
	$(PYTHON) -m venv $(if $(shell command -v uv),--without-pip) .venv
	@echo "Installing the dependencies into .venv"
	@sh scripts/add_pins.sh requirements.txt --editable .
	@$(BIN)/python scripts/precompile.py
	@touch $@

$(TOOLS): $(INSTALLED) requirements-dev.txt
	@echo "Installing the development tools into .venv"
	@sh scripts/add_pins.sh requirements-dev.txt
	@touch $@

demo: $(INSTALLED)
	$(BIN)/aq demo

serve: $(INSTALLED)
	$(BIN)/aq serve --sign-in-link

# The tests start many processes, so what one of them compiles is kept for the others.
FOR_TESTS := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1
# Three processes keep two cores busy, since many tests wait.
IN_PARALLEL := --numprocesses 3 --dist loadgroup --no-loadscope-reorder

test: $(TOOLS)
	$(FOR_TESTS) $(BIN)/pytest $(IN_PARALLEL) $(ARGS)

# Every test in tests/api needs an installation, and merely importing them takes seconds.
test-quick: $(TOOLS)
	$(FOR_TESTS) $(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow" --ignore tests/api $(ARGS)

coverage: $(TOOLS)
	$(BIN)/coverage erase
	$(FOR_TESTS) $(BIN)/coverage run -m pytest $(IN_PARALLEL) $(ARGS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

node_modules/.installed: package-lock.json
	npm ci --silent --ignore-scripts
	@touch $@

# Only the scripts that begin with @ts-check are checked.
lint-scripts: node_modules/.installed
	npm run --silent lint

format: $(TOOLS)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(TOOLS)
	$(BIN)/python -m benchmarks.speed $(ARGS)

check-image: $(TOOLS)
	PYTHONPATH=. $(BIN)/python .ci/check_image.py
