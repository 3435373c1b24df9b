PYTHON ?= python3
BIN := .venv/bin
COUNT ?= 2000
AGED_COUNT ?= 150
JOBS ?= 2

.PHONY: demo test slow generated following intervals lint

demo: .venv/base
	$(BIN)/vaxpolicy run hpv-game --out out/hpv-game

test: .venv/test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

slow: .venv/test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

generated: .venv/base
	$(BIN)/python -m tests.generated 0-$$(($(COUNT) - 1)),10000-$$((9999 + $(AGED_COUNT))) --jobs $(JOBS)

following: .venv/base
	$(BIN)/python -m tests.generated.following 0-300

intervals: .venv/base
	$(BIN)/python tests/inference/simulated.py

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check policy tests benchmarks
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

.venv/test .venv/lint: .venv/%: .venv/base
	$(BIN)/python -m pip install -q --disable-pip-version-check -e ".[$*]"
	touch $@
