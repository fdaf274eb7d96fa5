# Every target makes the environment that it needs. `make test VENV=path` uses another one.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SOURCES := setup.cfg pyproject.toml README.md LICENSE vppmodels blocks solvers case_studies

# mypy and import-linter do not follow package_dir, so they read a built copy.
define on_built_copy
	copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && mkdir "$$copy/source" && \
	cp -R $(SOURCES) "$$copy/source" && \
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-deps --no-compile \
		--target "$$copy/built" "$$copy/source" && \
	cd "$$copy/built" && $(1)
endef

.PHONY: demo test lint types imports docs lowest check

demo: $(VENV)/.installed
	"$(BIN)/vppmodels" evaluate cigre15 --out out/cigre15

test: $(VENV)/.dev
	"$(BIN)/python" -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .

types: $(VENV)/.dev
	@$(call on_built_copy,"$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p vppmodels)

imports: $(VENV)/.dev
	@$(call on_built_copy,"$(BIN)/lint-imports" --no-cache --no-logo "$(CURDIR)/.importlinter")

docs: $(VENV)/.dev
	"$(BIN)/mkdocs" build --strict

# A quick choice of tests that between them use every dependency.
LOWEST_TESTS := tests/io/test_series.py tests/io/test_dialects.py tests/io/test_price_exports.py \
	tests/io/test_reading_options.py tests/data/test_market.py tests/compatibility/test_released.py \
	tests/solvers/test_projection.py tests/uncertainty/test_fitting.py tests/case_studies/evaluate

lowest:
	low=$$(mktemp -d) && trap 'rm -rf "$$low"' EXIT && mkdir "$$low/source" && \
	cp -R $(SOURCES) "$$low/source" && $(PYTHON) -m venv "$$low/venv" && \
	$(PYTHON) tools/lowest_requirements.py > "$$low/lowest.txt" && \
	"$$low/venv/bin/pip" install --quiet --disable-pip-version-check --no-compile \
		--constraint "$$low/lowest.txt" "$$low/source" pytest xlwt && \
	"$$low/venv/bin/pytest" --quiet --disable-warnings -p no:cacheprovider $(LOWEST_TESTS)

check: test lint types imports docs

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed; try: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.installed: setup.cfg pyproject.toml $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable .
	@touch "$@"

$(VENV)/.dev: setup.cfg pyproject.toml $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch "$@" "$(VENV)/.installed"
