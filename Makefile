PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find edge_estimator -name '*.pyx' -o -name '*.pxd')
PEERS := $(patsubst benchmarks/peers/%.txt,benchmarks/.envs/%/.ready,$(wildcard benchmarks/peers/*.txt))
PLATFORM_PACKAGES := debootstrap gcc gcc-aarch64-linux-gnu git libc6-dev-arm64-cross mosquitto \
	python3-dev python3-venv qemu-user-static systemd-container
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env)

.PHONY: demo test test-long test-release test-versions test-platforms constraints bench lint format clean

demo: .venv/.run
	$(BIN)/edge-estimator demo

# Many tests wait on a broker, so three processes pay even on two cores.
test: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal --ignore tests/release -m "not long"

# The sweeps over whole records and long simulations.
test-long: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal --ignore tests/release -m long

# The promises to users: programs and stores of every release still work.
test-release: .venv/.dev
	$(BIN)/pytest -n 2 tests/release

# The quick tests, with the lowest declared versions and on the newest Python that is supported.
test-versions: .venv/.dev
	.ci/versions

# The installer under a live systemd, the Raspberry Pi's wheels under qemu, and Home Assistant.
# It needs Debian 12 on x86-64, root, the network and a Python 3.13; see docs/deployment.md.
test-platforms: .venv/.dev
	@dpkg --status $(PLATFORM_PACKAGES) >/dev/null 2>&1 || \
		{ echo "First run: sudo apt install $(PLATFORM_PACKAGES)" >&2; exit 2; }
	$(SUDO) env PATH="$$PATH" CI=true PYTHONDONTWRITEBYTECODE=1 \
		$(BIN)/pytest -p no:cacheprovider --timeout 1800 --durations 10 tests/platforms

# Pins the newest versions for the wheelhouse. Run it on Python 3.11, the oldest that they must fit.
constraints: | $(BIN)/pip
	$(BIN)/python deploy/pin.py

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
