PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find edge_estimator -name '*.pyx' -o -name '*.pxd')
PEERS := $(patsubst benchmarks/peers/%.txt,benchmarks/.envs/%/.ready,$(wildcard benchmarks/peers/*.txt))

.PHONY: demo test test-release test-versions bench lint format clean

demo: .venv/.run
	$(BIN)/edge-estimator demo

# Many tests wait on a broker, so three processes pay even on two cores.
test: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal --ignore tests/release

# The promises to users: programs and stores of every release still work.
test-release: .venv/.dev
	$(BIN)/pytest -n 2 tests/release

# The quick tests, with the lowest declared versions and on the newest Python that is supported.
test-versions: .venv/.dev
	.ci/versions

# ONLY names modules of benchmarks/speed, as in: make bench ONLY=soil
bench: .venv/.dev $(PEERS)
	@$(BIN)/python -m benchmarks.speed $(ONLY)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf .venv benchmarks/.envs build dist *.egg-info
	find edge_estimator -name '*.so' -delete

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[broker]'
	@touch $@

.venv/.dev: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.run

benchmarks/.envs/%/.ready: benchmarks/peers/%.txt | $(BIN)/pip
	$(BIN)/python -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
