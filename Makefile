PYTHON ?= python3
OUT ?= .
BIN := .venv/bin

.PHONY: train test compat-tools test-compat constraints

train: .venv/installed ## Train the default config, export it, and allocate a small example.
	$(BIN)/distill train configs/baseline.yaml --out $(OUT) $(FLAGS)
	$(BIN)/distill allocate configs/baseline-results.csv --policy $(OUT)/export/baseline --epoch 3

test: .venv/installed ## Lint, types, import directions and tests.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2

compat-tools: .venv/installed .venv-oldest/installed export/javascript/node_modules/installed
	@command -v "$${CHROMIUM:-chromium}" >/dev/null || { apt-get update -qq && apt-get install -y -qq chromium; }

test-compat: compat-tools ## Node, Chromium, and the oldest supported onnxruntime and numpy.
	$(BIN)/pytest -m compat

constraints: ## Pin what is installed in .venv.
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

.venv-oldest/installed: tests/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet -r $<
	touch $@

export/javascript/node_modules/installed: export/javascript/package.json
	@command -v npm >/dev/null || { apt-get update -qq && apt-get install -y -qq npm; }
	cd export/javascript && npm install --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
