PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SIZE ?= quick
BROWSER := $(shell command -v chromium || command -v chromium-browser || command -v google-chrome)

# Without bytecode, each process that a test starts takes seconds to import its libraries.
unexport PYTHONDONTWRITEBYTECODE

IN_PARALLEL = -q -n auto --maxprocesses 4
# The tests already use every core, and BLAS's threads crawl when they must share one.
test slow oldest: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test slow samplers slurm hosts scale oldest faults fuzz lint docs bench calibrate accuracy verdict loo agree

demo: $(VENV)/.plots  ## Set up, sample a small model, and analyse it.
	$(BIN)/mcmcse demo

test: $(VENV)/.test  ## Set up and run the tests. ARGS goes to pytest.
	$(if $(BROWSER),,@echo "No Chromium on the PATH: leaving out the tests of the HTML report.")
	$(BIN)/pytest $(IN_PARALLEL) -m "not slow$(if $(BROWSER),, and not browser)" $(ARGS)

slow: $(VENV)/.test  ## The longer simulations, and the tests that start many processes.
	$(BIN)/pytest $(IN_PARALLEL) -m "slow$(if $(BROWSER),, and not browser)" $(ARGS)

samplers:  ## The tests that need NumPyro, BlackJAX, PyMC, nutpie, zeus and CmdStan.
	$(if $(CMDSTAN),,@echo "CMDSTAN is not set: leaving out the tests of CmdStanPy.")
	$(MAKE) VENV=.venv-samplers .venv-samplers/.samplers
	.venv-samplers/bin/pytest -q tests/samplers $(if $(CMDSTAN),,--ignore-glob "*cmdstan*") $(ARGS)

slurm: $(VENV)/.test  ## As root, with Debian's slurm-wlm, munge and iproute2.
	unshare --net sh -c 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && \
		$(BIN)/pytest -q tests/slurm $(ARGS)'

hosts: $(VENV)/.test  ## Four hosts in network namespaces, one of them cut off. As root, with iproute2.
	unshare --net sh -c 'ip link set lo up && $(BIN)/python -m pytest -q tests/hosts $(ARGS)'

scale: $(VENV)/.test  ## What bounds a job on a cluster. It needs 40 GB of disk and 24 GB of memory.
	$(BIN)/python -m benchmarks.scale $(ARGS)

oldest: | $(BIN)/uv  ## The tests, on the oldest versions that pyproject.toml allows.
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --system-certs --python .venv-oldest --resolution lowest-direct \
		--editable ".[test]"
	.venv-oldest/bin/pytest $(IN_PARALLEL) $(if $(BROWSER),,-m "not browser") $(ARGS)

faults: $(VENV)/.test  ## A job that is killed, and an object store that is slow.
	$(BIN)/python -m benchmarks.faults $(ARGS)

fuzz: $(VENV)/.test  ## The parser of text, on random numerals and damaged rows, with bounds checked.
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/fuzz $(BIN)/python -m tests.fuzzing $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.docs  ## Build the site into site/.
	$(BIN)/mkdocs build --strict --quiet

bench: $(VENV)/.test  ## SIZE is tiny, quick or large. docs/performance.md says how to add the peers.
	$(BIN)/python -m benchmarks.speed --size $(SIZE) $(ARGS)

calibrate: $(VENV)/.test
	$(BIN)/python -m benchmarks.calibration $(ARGS)

accuracy: $(VENV)/.test  ## The default beside ArviZ; and sds, functions, weights and angles.
	$(BIN)/python -m benchmarks.steadiness $(ARGS)
	$(BIN)/python -m benchmarks.derived $(ARGS)

loo: $(VENV)/.test  ## Its errors, its peers, its speed and its memory. It needs 50 GB of disk.
	$(BIN)/python -m benchmarks.loo $(ARGS)

agree: $(VENV)/.test  ## Its false failures and its power.
	$(BIN)/python -m benchmarks.agreement $(ARGS)

verdict: $(VENV)/.samplers  ## The verdict's false alarms and misses. It needs Debian's jags.
	$(BIN)/python -m benchmarks.verdict $(ARGS)

# One series of uv, whose flags change from one to the next.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "uv~=0.14.0"

# One marker for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python --editable ".[$*]"
	touch $@
