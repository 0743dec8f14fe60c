# Every target makes the virtual environment that it needs.
PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin
OLD := .venv-oldest/bin
PEER := .venv-pyflexad/bin

# Only what is imported gets compiled, and only once for all the processes that tests start.
unexport PYTHONDONTWRITEBYTECODE

# Some systems ship Python without ensurepip; their own pip can fill an environment instead.
define environment
	$(PYTHON) -m venv $(1) >/dev/null 2>&1 || { $(PYTHON) -m venv --without-pip $(1) && \
		$(PYTHON) -m pip --python $(1)/bin/python install --quiet pip; }
	$(1)/bin/python -m pip install --quiet --no-compile $(2)
	touch $@
endef

.PHONY: study test quick lint figures docs oldest bench

study: .venv/ready
	$(RUN)/esbm-grid run --out results

test: .venv-dev/ready
	OMP_NUM_THREADS=1 $(DEV)/python -m pytest -n 2 --dist loadfile

quick: .venv-dev/ready
	OMP_NUM_THREADS=1 $(DEV)/python -m pytest -n 2 --dist loadfile -m "not slow" tests

lint: .venv-dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/lint-imports --no-cache
	$(DEV)/mypy --strict esbm_grid dispatch

figures: .venv-dev/ready
	$(DEV)/python notebooks/execute.py
	cp figures/headline.png figures/line-limit.png figures/sigma.png docs/img/

docs: .venv-dev/ready
	$(DEV)/python -m tools.columns
	$(DEV)/python -m tools.drawings
	$(DEV)/python -m tools.gallery
	PYTHONPATH=. $(DEV)/zensical build --strict --clean

# The study and the other commands, on the lowest versions that pyproject.toml allows.
oldest: .venv-oldest/ready
	$(OLD)/python -m pip install --quiet --no-deps -e .
	$(OLD)/esbm-grid run --out build/oldest/letter
	$(OLD)/esbm-grid run hot-day --out build/oldest/hot-day --models weather
	$(OLD)/esbm-grid offer tests/reference/feeder.csv --prices tests/reference/prices.csv --out build/oldest/offer
	$(OLD)/esbm-grid offer --help >/dev/null

bench: .venv-dev/ready
	-$(MAKE) .venv-pyflexad/ready
	$(DEV)/python -m benchmarks --plot docs/img/scaling.png $(ARGS) \
		$$(test -f .venv-pyflexad/ready && echo --pyflexad $(PEER)/python)

.venv/ready: pyproject.toml constraints.txt
	$(call environment,.venv,-c constraints.txt -e .)

.venv-dev/ready: pyproject.toml constraints.txt
	$(call environment,.venv-dev,-c constraints.txt -e ".[dev]")

# Without the project itself, so that it can be made while another environment builds that.
.venv-oldest/ready: pyproject.toml
	$(call environment,.venv-oldest,$$($(PYTHON) .ci/oldest.py))

# PyFlexAD pins old libraries, and needs GMP's headers (Debian: libgmp-dev) to build.
.venv-pyflexad/ready:
	$(call environment,.venv-pyflexad,pyflexad==0.0.3)
