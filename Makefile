# Every target creates the environment that it needs, in .venv, from constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

# One worker per core, each with one BLAS thread. WORKERS=0 runs the tests in one process.
WORKERS ?= auto
PARALLEL := --numprocesses $(WORKERS) --maxprocesses 4

# An environment keeps its Python, until PYTHON names another.
IDENTITY := -c 'import sys; print(sys.base_prefix, sys.version)' 2>/dev/null
ifneq ($(origin PYTHON),file)
ifneq ($(shell $(PYTHON) $(IDENTITY) || echo missing),$(shell $(BIN)/python $(IDENTITY)))
.PHONY: $(VENV)/.created
AFRESH := $(if $(wildcard $(VENV)/pyvenv.cfg),--clear)
endif
endif

.PHONY: book lab pdf results test test-quick lint test-library test-chapters test-browser test-install test-lowest pins clean
.NOTPARALLEL:

# make book ARGS="-p N 400 -p seed 7"
book: $(VENV)/.book
	$(BIN)/cvlib book $(ARGS)

# JUPYTER_PATH puts this environment's kernel before any other that is called python3.
lab: $(VENV)/.lab
	PATH="$(abspath $(BIN)):$$PATH" JUPYTER_PATH="$(abspath $(VENV))/share/jupyter" \
		OPENBLAS_NUM_THREADS=1 $(BIN)/jupyter-lab chapters \
		--LabApp.default_url=/lab/tree/index.ipynb --LabApp.app_settings_dir=scripts/lab $(ARGS)

# Needs Chromium. Builds the book first, unless ARGS is empty and no source is newer than its pages.
pdf: $(VENV)/.dev
	@$(BIN)/python scripts/make_pdf.py --check
	@$(MAKE) --no-print-directory $(if $(ARGS),book,_build/html/index.html)
	$(BIN)/python scripts/make_pdf.py _build/html _build/book.pdf

_build/html/index.html: _config.yml _toc.yml \
		$(shell find chapters cvlib _static -type f ! -name '*.pyc' ! -name '* *')
	$(BIN)/cvlib book

# Refreshes the stored outputs with which test-chapters compares, and the bibliography's page.
results: $(VENV)/.dev
	$(BIN)/python scripts/store_results.py
	$(BIN)/python scripts/write_bibliography.py

test: lint test-library test-chapters

# The released tests are never edited, so their slow one is named here.
test-quick: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) --dist loadfile --quiet \
		-m "not (slow or long or browser or install or released_notebooks)" \
		-k "not test_the_first_notebook_on_own_data_still_runs" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

test-library: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) --dist loadfile $(ARGS)

test-chapters: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) --dist loadscope \
		--nbval-lax --nbval-current-env chapters

# Needs Chromium. Checks the book in _build/html, so run `make book` first.
test-browser: $(VENV)/.dev $(VENV)/.lab
	$(BIN)/pytest -m browser

# Needs git, and installs what is committed as well as a wheel of the work tree.
test-install: $(VENV)/.dev
	$(BIN)/pytest -m install

# Runs the tests at the lower bounds of pyproject.toml, in a temporary environment.
test-lowest: $(VENV)/.dev
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/uv venv --quiet --python $(PYTHON) "$$scratch" && \
	$(BIN)/uv pip compile pyproject.toml --extra book --extra formats --resolution lowest-direct \
		--python "$$scratch" --quiet --output-file "$$scratch/lowest.txt" && \
	$(BIN)/uv pip install --quiet --python "$$scratch" --constraint "$$scratch/lowest.txt" \
		--editable ".[book,dev,formats]" && \
	OPENBLAS_NUM_THREADS=1 "$$scratch/bin/pytest" $(PARALLEL) --dist loadfile $(ARGS)

# Needs uv. Keeps the present versions where it can; ARGS=--upgrade moves them.
pins:
	PATH="$(BIN):$$PATH" uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--only-binary :all: --no-annotate --custom-compile-command "make pins" \
		--quiet --output-file constraints.txt $(ARGS)

clean:
	rm -rf _build dist

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed, as in: make book PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(AFRESH) $(VENV)
	@touch $@

$(VENV)/.book: pyproject.toml constraints.txt $(VENV)/.created
	$(INSTALL) ".[book]"
	@touch $@

$(VENV)/.lab: $(VENV)/.book
	$(INSTALL) ".[book,lab]"
	@touch $@

$(VENV)/.dev: $(VENV)/.book
	$(INSTALL) ".[book,dev,formats]"
	@touch $@
