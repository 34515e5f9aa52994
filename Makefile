# Each target creates the environment it needs. Set PYTHON to choose the interpreter.
PYTHONS := $(or $(PYTHON),python3 python3.13 python3.12 python3.11 python3.14 python)
# The environments are installed uncompiled. Without a cache, every start would compile pandas anew.
unexport PYTHONDONTWRITEBYTECODE
# One process for each core, and each file's tests in one, since they share servers. Options that
# come later win, so PYTEST_ADDOPTS=-n0 runs them all in one process.
PYTEST = env OPENBLAS_NUM_THREADS=1 PYTEST_ADDOPTS="-n logical --dist loadfile $$PYTEST_ADDOPTS" \
    .venv-dev/bin/pytest

.PHONY: help demo test quick lint schemas reference site clean

help:
	@echo "make demo   run a simulated fleet through a real worker (options in ARGS)"
	@echo "make test   run every test, on every core (options in PYTEST_ADDOPTS)"
	@echo "make quick  run the fast tests that need no server or browser"
	@echo "make lint   check style, types and the direction of imports"
	@echo "make site   build the manual as a site, in build/site"
	@echo "make clean  remove the environments"

demo: .venv-demo/installed
	@exec .venv-demo/bin/fleetband demo $(ARGS)

test: .venv-dev/installed
	@exec $(PYTEST)

quick: .venv-dev/installed
	@exec $(PYTEST) -m "not servers and not slow"

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

schemas: .venv-dev/installed
	.venv-dev/bin/python -m stream_app.messages.schemas schemas

reference: schemas
	.venv-dev/bin/python -m docs.generator

site: .venv-dev/installed
	.venv-dev/bin/mkdocs build

clean:
	rm -rf .venv-demo .venv-dev

# The stem names the extra. The marker comes last, so that a failed install is tried again.
.venv-%/installed: pyproject.toml
	@for python in $(PYTHONS); do \
	    if $$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
	        echo "Installing Fleetband into $(@D)"; \
	        exec $$python -m venv --clear $(@D); \
	    fi; \
	done; \
	echo "Fleetband needs Python 3.11 or newer (tried: $(PYTHONS)). Install it, or set PYTHON." >&2; \
	exit 1
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -e '.[$*]'
	@touch $@
