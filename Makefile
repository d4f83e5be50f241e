VENV ?= .venv
RANKS ?= 2 3
COUNT ?= 1000
SEED ?= 0
OUT ?= output
BIN := $(abspath $(VENV))/bin
RUN := PATH="$(BIN):$$PATH"
# Let waiting MPICH ranks sleep: with more ranks than cores, that halves the time of the tests.
YIELD := MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=100

export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
# Let Open MPI 4 and 5 start more ranks than there are cores, and run as root in a container.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe
export OMPI_ALLOW_RUN_AS_ROOT ?= 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1

.PHONY: demo test random-problems lint bench validation image container-demo test-debian

demo: $(VENV)/.has-pictures $(VENV)/.has-formats
	$(RUN) mpirun -n 2 tvflow flow --example annulus -o $(OUT)/annulus --force
	$(RUN) mpirun -n 2 tvflow flow --example annulus --element DG -o $(OUT)/annulus-dg --force

# Each test has a time limit, and so has each launch: a deadlock is a failure.
test: $(VENV)/.has-test
	$(RUN) python -m pytest -q
	for ranks in $(RANKS); do \
		$(RUN) $(YIELD) MPIEXEC_TIMEOUT=900 mpirun -n $$ranks python -m pytest -q -x -p no:cacheprovider || exit 1; \
	done

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

bench: $(VENV)/.has-bench
	$(RUN) python -m benchmarks $(if $(QUICK),--quick) $(ROWS)

random-problems: $(VENV)/.has-test
	$(RUN) PYTHONPATH=tests python -m random_problems $(COUNT) --seed $(SEED)

validation: $(VENV)/.has-test
	$(RUN) python demos/validation.py

image:
	containers/image.sh build demo

container-demo: image
	containers/image.sh run demo $(OUT)/container

# The whole suite on Debian 13's own DOLFINx 0.9 and Open MPI, in serial and on 2 ranks.
test-debian:
	containers/image.sh build test
	containers/image.sh run test

$(VENV)/.has-%: pyproject.toml
	scripts/make-venv.sh $(VENV) $*
	touch $@
