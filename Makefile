# Every target sets up what it needs, in .venv, from nothing but Python 3.11 or newer.

PYTHON ?= python3
VENV ?= .venv
SITE_VENV ?= .venv-site
RANKS ?= 2
WORKERS ?= 2
export SITE_VENV
# The tests start hundreds of ranks, and each would parse the whole package again.
unexport PYTHONDONTWRITEBYTECODE

BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST = -m pytest -q -ra --durations=10 -n $(WORKERS) --dist worksteal

# $(call on_ranks,VENV): the tests marked `mpi`, on 1, 2 and 3 ranks of that environment's MPI. The time-out
# runs in a thread, because a signal would not end a deadlock inside the MPI library.
define on_ranks
	failed=0; for ranks in 1 2 3; do \
	    echo "On $$ranks ranks:"; \
	    $(1)/bin/python -m tests.cluster.on_ranks $$ranks -q --only-mpi --timeout=180 --timeout-method=thread \
	        --color=no -p no:cacheprovider tests/parallel || failed=1; \
	done; exit $$failed
endef

.PHONY: help demo test test-plain test-ranks test-cluster lint benchmarks test-install test-nfs test-site site dev clean

help:
	@echo "make demo          image a small synthetic survey on $(RANKS) ranks, into demo/"
	@echo "make test          the tests, then the parallel ones on 1, 2 and 3 ranks"
	@echo "make test-cluster  whole jobs under kills, full disks and a local SLURM cluster"
	@echo "make lint          ruff, mypy and the import layers"
	@echo "make benchmarks    the speed and scaling figures; wants an idle machine"
	@echo "make test-install  run the demo from a wheel, and from a git URL on the lowest versions allowed"
	@echo "make test-nfs      the whole flow on two NFS clients in a virtual machine; needs root"
	@echo "make test-site     build against this machine's MPI and parallel HDF5, and test that"
	@echo "make clean         remove the environments and the demo"

demo: $(VENV)/.installed
	$(BIN)/hpcseis demo demo -n $(RANKS)

# Both stages run, even if the first fails.
test: dev
	$(MAKE) --no-print-directory --keep-going --jobs=1 test-plain test-ranks

test-plain: dev
	$(BIN)/python $(PYTEST) -m "not mpi" --ignore tests/cluster

test-cluster: dev
	$(BIN)/python $(PYTEST) -m "not install and not site and not nfs" tests/cluster

test-ranks: dev
	$(call on_ranks,$(VENV))

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: dev
	$(BIN)/python -m benchmarks

test-install: dev
	$(BIN)/python $(PYTEST) -m install tests/cluster

test-nfs: dev
	$(BIN)/python $(PYTEST) -raP -m nfs tests/cluster/test_nfs.py

test-site: dev site
	$(call on_ranks,$(SITE_VENV))
	$(SITE_VENV)/bin/python $(PYTEST) tests/cluster/test_launch.py tests/cluster/test_login_node.py
	$(SITE_VENV)/bin/python $(PYTEST) -m restart tests/cluster
	$(BIN)/python $(PYTEST) -m site tests/cluster

dev: $(VENV)/.installed-dev
site: $(SITE_VENV)/.installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcseis needs Python 3.11: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing hpcseis and its libraries into $(VENV)"
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing hpcseis, its libraries and the test tools into $(VENV)"
	$(INSTALL) --editable ".[dev]"
	@touch $@ $(VENV)/.installed

$(SITE_VENV)/.installed-dev: pyproject.toml slurm/install-site-mpi.sh
	PYTHON=$(PYTHON) slurm/install-site-mpi.sh $(SITE_VENV) --dev
	@touch $@

clean:
	rm -rf .venv .venv-site demo
