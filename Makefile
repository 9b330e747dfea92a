PYTHON ?= python3
OUT ?= .
BIN := .venv/bin
# GPU=1 installs the CUDA build of PyTorch on Linux. The default is the CPU build.
export GPU
# Installers compile nothing, which shortens an install. Python then caches just the modules that are used.
unexport PYTHONDONTWRITEBYTECODE
BUILD := $(if $(filter 1,$(GPU)),-gpu)

.PHONY: train test lint pytest quick test-oldest-training compat-tools programs test-compat constraints npm

train: .venv/trains$(BUILD) ## Train the default config, export it, and allocate a small example.
	$(BIN)/distill train configs/baseline.yaml --out $(OUT) $(FLAGS)
	$(BIN)/distill allocate configs/baseline-results.csv --policy $(OUT)/export/baseline --epoch 3

test: lint pytest ## Lint, types, import directions and tests. COMPAT=1 adds those of test-compat.

lint: .venv/installed$(BUILD)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: .venv/installed$(BUILD) $(if $(COMPAT),compat-tools)
	$(BIN)/pytest -n 2 --dist worksteal $(if $(COMPAT),-m '')

quick: .venv/installed$(BUILD) ## Lint, and the tests of the mathematics, in under a minute.
	$(BIN)/ruff check .
	$(BIN)/pytest -n 2 -q tests/stats tests/policy/objectives tests/policy/network tests/abtest/flags tests/abtest/log/test_slips.py

test-oldest-training: ## Train and export on the floors of the `train` extra. On Linux it may fetch CUDA.
	$(PYTHON) -m venv --clear .venv-oldest-training
	.venv-oldest-training/bin/pip install --quiet --no-compile -r tests/oldest-training.txt -e '.[train]'
	.venv-oldest-training/bin/pytest -q tests/policy/training/test_formats.py tests/policy/training/test_run.py -k 'not ddp'

compat-tools: programs export/javascript/node_modules/installed tests/compat/unleash/node_modules/installed .venv-spark/installed .venv-oldest/installed

# After npm, since only one apt-get can run at a time.
programs: | npm
	@command -v "$${CHROMIUM:-chromium}" >/dev/null || { apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium; }
	@command -v java >/dev/null || { apt-get update -qq && apt-get install -y -qq --no-install-recommends default-jre-headless; }
	@command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || { apt-get update -qq && apt-get install -y -qq --no-install-recommends postgresql; }

test-compat: .venv/installed$(BUILD) compat-tools ## Node, Chromium, WebAssembly, tract, sanitisers, Postgres, Unleash, Spark, and the oldest libraries.
	$(BIN)/pytest -n 2 --dist worksteal -m compat

constraints: ## Pin what is installed in .venv.
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt

.venv/trains$(BUILD): pyproject.toml constraints.txt
	@$(PYTHON) scripts/environment.py .venv train
	@touch $@

.venv/installed$(BUILD): pyproject.toml constraints.txt
	@$(PYTHON) scripts/environment.py .venv dev
	@touch $@ .venv/trains$(BUILD)

.venv-oldest/installed: tests/oldest.txt pyproject.toml | .venv/installed$(BUILD)
	$(PYTHON) -m venv --clear --without-pip .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest -r $< -e '.[serve,sql,stats]'
	touch $@

.venv-spark/installed: tests/spark.txt | .venv/installed$(BUILD)
	$(PYTHON) -m venv --clear --without-pip .venv-spark
	$(BIN)/uv pip install --quiet --python .venv-spark -r $<
	touch $@

npm:
	@command -v npm >/dev/null || { apt-get update -qq && apt-get install -y -qq npm; }

%/node_modules/installed: %/package.json | npm
	cd $* && npm install --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
