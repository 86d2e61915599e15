PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# A process for each of two cores, so one thread in each. A file stays in one process, where its tests share their fits.
PYTEST := NUMBA_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile
BENCHMARKS ?= kernel rules peers release speed growth cluster what_if bayes
PAPER := survey_only market_only bench launch

.PHONY: setup demo quick test lint paper bench pages sample reference schema docs clean

setup: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cpc needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q cpc
	@touch $@

demo: $(READY)
	$(BIN)/cpc estimate configs/launch.yaml
	$(BIN)/cpc predict --holdout
	$(BIN)/cpc optimize-price

quick: $(READY)
	$(PYTEST) -m 'not slow'

test: $(READY)
	$(PYTEST)

# The last step, for the what-if page's script and styles, needs Node.js.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx --yes @biomejs/biome@2.6.11 check --error-on-warnings

# The analyses of Ellickson, Lovett and Ranjan (2017), on the simulated sample.
paper: $(READY)
	for name in $(PAPER); do $(BIN)/cpc estimate configs/$$name.yaml > /dev/null || exit; done
	$(BIN)/cpc compare $(PAPER)
	$(BIN)/cpc estimate configs/launch_bias.yaml
	$(BIN)/cpc optimize-line configs/launch.yaml
	$(BIN)/cpc optimize-price configs/launch.yaml --by store

bench: $(READY)
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

# After a change to the report. Needs Chromium.
pages: $(READY)
	$(BIN)/python -m benchmarks.pages

# After a change to the generator or to its spec.
sample: $(READY)
	rm -rf .venv/example data/sample
	$(BIN)/cpc init .venv/example
	mkdir -p data && mv .venv/example/data data/sample
	sed 's| data/| ../data/sample/|' .venv/example/config.yaml > configs/launch.yaml

# After a change to the spec's keys.
schema: $(READY)
	$(BIN)/cpc schema > docs/cpc.schema.json

# After a change to the spec's keys, to a command's help or to a refusal.
reference: schema
	$(BIN)/python -m scripts.manual

# The manual as a site, in site/. A broken link or anchor fails the build.
docs: $(READY)
	$(BIN)/mkdocs build

clean:
	rm -rf .venv runs site
