PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint docs campaign soak mutation clean

demo: .venv/.product
	$(BIN)/bms sim demo

test: lint
	$(BIN)/pytest --cov -q tests/bms/control
	$(BIN)/pytest -q -n auto --ignore tests/bms/control

campaign: .venv/.tools
	$(BIN)/python -m tests.campaign.runs 10000

soak: .venv/.tools
	$(BIN)/bms sim tests/campaign/noisy-day.toml

mutation: .venv/.tools
	rm -rf mutants
	$(BIN)/mutmut run > /dev/null
	$(BIN)/mutmut export-cicd-stats
	$(BIN)/python -m tests.mutation_score

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.product
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv dist mutants .*_cache .hypothesis .coverage

.venv/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Cellwarden needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.venv/.tools: .venv/.product
	$(INSTALL) -e '.[dev]'
	@touch $@
