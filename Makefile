PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The arrays are tiny, so threads only cost.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo web test test-long test-pi test-arm test-ha lint lint-js check-js cells docs bench bench-load campaign seasons health bank rehearse year soak mutation clean

demo: .venv/.product
	$(BIN)/bms sim demo

web: .venv/.product
	$(INSTALL) -e '.[web]'
	rm -rf .web
	$(BIN)/python -m bms.simulation.fortnight .web
	$(BIN)/bms run web-15s --sim .web/live.toml --state-dir .web

# The safety task's unit tests, which need no simulator. pyproject.toml gives mutmut the same.
UNIT := tests/bms/safety tests/bms/diagnostics tests/bms/control/auxiliaries \
    tests/bms/control/balancing/test_balancer.py $(wildcard tests/bms/control/test_*.py)

# Many tests wait on real time, so there are more workers than a small machine has cores.
test: lint
	$(BIN)/python -m tests.exhaustive.check
	$(BIN)/pytest --cov -q -n 2 $(UNIT)
	$(BIN)/pytest -q -n 4 --dist worksteal $(addprefix --ignore=,$(UNIT))

test-long: .venv/.tools
	$(BIN)/python -m tests.exhaustive.check --full
	$(BIN)/pytest -q -n 2 -m long

# Follows docs/pi.md in QEMU. Needs Debian on x86-64, and root or sudo.
test-pi: .venv/.tools
	$(BIN)/python -m tests.pi.build
	$(BIN)/pytest -x -v --durations=0 tests/pi/checks.py

# The control and driver tests and the demo on ARM64 Python. Needs Debian and qemu-user.
test-arm: .venv/.tools
	$(BIN)/python -m tests.arm.run

# A real Home Assistant, from a venv of its own. Needs mosquitto, and Python 3.11 or 3.12.
test-ha: .venv/.tools .venv-ha/.ready
	$(BIN)/pytest -v tests/home_assistant/checks.py

# Each runs, even if the one before has missed a target.
bench: .venv/.tools
	$(INSTALL) filterpy thevenin
	status=0; for name in thevenin_cell speed beside_releases; do \
	    $(BIN)/python -m benchmarks.$$name || status=1; \
	done; exit $$status

# Needs mosquitto.
bench-load: .venv/.tools
	$(BIN)/python -m benchmarks.real_time
	$(BIN)/python -m benchmarks.under_load

campaign: .venv/.tools
	$(BIN)/python -m tests.campaign.runs 10000
	$(BIN)/python -m tests.campaign.runs 5000 1000000
	$(BIN)/python -m tests.campaign.runs 500 2000000

seasons: .venv/.tools
	$(BIN)/python -m tests.campaign.seasons

health: .venv/.tools
	$(BIN)/python -m tests.campaign.health

bank: .venv/.tools
	$(BIN)/python -m tests.campaign.bank

rehearse: .venv/.tools
	status=0; for pack in config/packs/*.toml; do $(BIN)/bms rehearse $$pack || status=1; done; \
	    $(BIN)/python -m tests.campaign.starters || status=1; exit $$status

year: .venv/.tools
	$(BIN)/python -m tests.campaign.year

soak: .venv/.tools
	$(BIN)/bms sim tests/campaign/noisy-day.toml year-balanced year-unbalanced

mutation: .venv/.tools
	rm -rf mutants
	$(BIN)/mutmut run > /dev/null
	$(BIN)/python -m tests.mutation_score

lint: .venv/.tools lint-js
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

JS := tests/js/node_modules/.bin

# Without npm this is left out, except in CI.
lint-js:
	@if command -v npm >/dev/null || [ "$$CI" = true ]; then $(MAKE) --no-print-directory check-js; \
	    else echo "npm is not installed, so the JavaScript is not checked."; fi

check-js: tests/js/node_modules/.ready
	$(JS)/eslint -c tests/js/eslint.config.js bms
	$(JS)/tsc -p tests/js

tests/js/node_modules/.ready: tests/js/package.json
	cd tests/js && npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	@touch $@

# DATA is a folder with the two cells' measurements; docs/figures.md says whose they are.
cells: .venv/.tools
	@test -d "$(DATA)" || { echo "Usage: make cells DATA=FOLDER"; exit 2; }
	$(BIN)/bms fit $(DATA)/lg-hg2/fit/*.csv --out config/cells/lg-hg2.toml --source \
	    "LG 18650HG2, fitted to measurements by Kollmeyer, Vidal, Naguib and Skells, McMaster University, doi:10.17632/cp3473x7xv.3."
	$(BIN)/bms fit $(DATA)/a123-26650/fit/*.csv --out config/cells/a123-26650.toml --source \
	    "A123 ANR26650, fitted to measurements by Kawakita de Souza, University of Colorado Colorado Springs, doi:10.17632/p8kf893yv3.1, CC BY 4.0."

docs: .venv/.product
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv .venv-ha .pi .arm .web tests/js/node_modules dist mutants .*_cache .hypothesis .coverage

.venv/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Cellwarden needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.venv/.tools: .venv/.product
	$(INSTALL) -e '.[dev]'
	@touch $@

.venv-ha/.ready: tests/home_assistant/requirements.txt
	$(PYTHON) -m venv .venv-ha
	.venv-ha/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@
