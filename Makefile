# Every target sets up what it needs in a local environment. See docs/install.md.

# Where PETSc comes from: auto, conda, existing, debian, wheel, complex or scipy.
PETSC ?= auto
PYTHON ?= python3
VENV ?= $(if $(filter auto,$(PETSC)),.venv,.venv-$(PETSC))
# Further arguments for pytest, or for the benchmarks.
ARGS ?=

BIN := $(VENV)/bin
SET_UP := $(PYTHON) scripts/environment.py $(VENV) --route $(PETSC)
# The set-up leaves an mpiexec in the environment only if it works.
PARALLEL := test -x $(BIN)/mpiexec
limit = $(if $(shell command -v timeout),timeout --foreground --kill-after 10 $(1))

export OPENBLAS_NUM_THREADS ?= 1
export OMP_NUM_THREADS ?= 1
# On Zen 4 and 5, OpenBLAS 0.3.34 takes blocks from the cache's size that crash a forced kernel.
ifdef OPENBLAS_CORETYPE
export OPENBLAS_L2_SIZE ?= 524288
endif
# Open MPI 4 and 5 otherwise refuse containers' root user, and three ranks on two cores.
export OMPI_ALLOW_RUN_AS_ROOT ?= 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

.PHONY: help environment demo test campaign test-builds test-install lint benchmarks
.NOTPARALLEL:

help:
	@echo "make demo          reduce a generated model, on 2 ranks where MPI can be had"
	@echo "make test          run the tests, then the collective ones on 2 and 3 ranks"
	@echo "make campaign      reduce 1,000 random structures, and judge each by independent solves"
	@echo "make test-builds   run the tests on conda-forge's PETSc, Debian's and both wheels"
	@echo "make test-install  install outside the checkout, and run a job there"
	@echo "make lint          ruff, mypy and shellcheck"
	@echo "make benchmarks    rerun every measurement and rewrite docs/performance.md"
	@echo "make environment   only set up $(VENV)"

environment:
	@$(SET_UP)

demo: environment
	$(shell $(PARALLEL) && echo $(BIN)/mpiexec -n 2) $(BIN)/python -m sosolve run \
		example:fishtail-like:12000 --band 0 20 --channel-error 1e-3 --formula all --out out/demo

test:
	@$(SET_UP) --extras test
	$(call limit,1200) $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup $(ARGS)
	@if $(PARALLEL); then \
		export MPIR_CVAR_ENABLE_HEAVY_YIELD=$$($(BIN)/python scripts/probe_waiting.py || echo 1); \
		for ranks in 2 3; do \
			echo "Collective tests under mpiexec -n $$ranks"; \
			$(call limit,900) $(BIN)/mpiexec -n $$ranks \
				$(BIN)/python -m pytest --only-mpi -q -p no:cacheprovider $(ARGS) || exit 1; \
		done; \
	elif [ -n "$$CI" ]; then \
		echo "CI needs PETSc and MPI, and $(VENV) lacks them." >&2; exit 1; \
	else \
		echo "$(VENV) has no MPI, so the tests ran on one rank only."; \
	fi

campaign:
	@$(SET_UP) --extras test
	$(BIN)/python tests/campaign.py $(ARGS)

test-builds:
	@scripts/debian_petsc.sh
	$(MAKE) test PETSC=conda VENV=.venv-conda
	$(MAKE) test PETSC=debian VENV=.venv-debian
	$(MAKE) test PETSC=wheel VENV=.venv-wheel
	$(MAKE) test PETSC=complex VENV=.venv-complex

test-install:
	scripts/check_install.sh

# One environment for all routes, since mypy's verdict depends on NumPy's version.
lint:
	@$(PYTHON) scripts/environment.py .venv-lint --route lint --extras lint
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check --config 'format.exclude=["*.md"]' .
	.venv-lint/bin/mypy
	.venv-lint/bin/shellcheck --external-sources .ci/run scripts/*.sh jobs/*.sh jobs/*.slurm

benchmarks:
	@$(SET_UP) --extras benchmarks
	$(BIN)/python -m benchmarks $(ARGS)
