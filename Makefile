PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
DEMO := out/demo
RELEASED := proto/released.binpb

.PHONY: install demo test lint breaking baseline bench constraints

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "h2twin needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv/.with-%: .venv/.installed
	$(PIP) --editable '.[$*]'
	@touch $@

# make demo PRICES=file [ZONE=name] [FROM=date] [TO=date] [ARGS='more options']
demo: install
	@$(BIN)/h2twin init $(DEMO)/input --ageing --force >/dev/null
	@$(BIN)/h2twin run $(DEMO)/input/plant.toml --out $(DEMO) \
		--prices "$(or $(PRICES),$(DEMO)/input/synthetic-prices.csv)" \
		$(if $(ZONE),--zone "$(ZONE)") $(if $(FROM),--from "$(FROM)") \
		$(if $(TO),--to "$(TO)",--days 3) $(ARGS)

# The tests start hundreds of processes: none should compile the source, or start threads for BLAS.
test: .venv/.with-test
	@$(BIN)/python -m compileall -q h2twin services edge
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 3 --dist loadfile \
		--no-loadscope-reorder $(ARGS)

lint: .venv/.with-lint breaking
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
	$(BIN)/lint-imports
	$(BIN)/buf lint

breaking: .venv/.with-lint
	$(BIN)/buf breaking --against $(RELEASED)

# At each release. It is a file and not a tag, because a shallow clone has no tags.
baseline: .venv/.with-lint
	$(BIN)/buf build --exclude-source-info --output $(RELEASED)

# make bench [NAME=hub]. One that fails or misses its target does not stop the others.
bench: .venv/.with-test .venv/.with-bench
	@for name in $(or $(NAME),$(BENCHMARKS)); do \
		echo "## $$name"; $(BIN)/python -m benchmarks.$$name || failed="$$failed $$name"; \
	done; test -z "$$failed" || { echo "Failed or missed:$$failed"; exit 1; }

constraints: .venv/.with-test .venv/.with-lint .venv/.with-bench
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

BENCHMARKS := prices schedule_week schedule_year schedule_pypsa backtest live_run chp interval_coverage estimator mpqp \
	explicit_mpc nmpc edge_cycle field_io historian service_calls design design_years \
	design_peaker hub network harbour open_model release
