# Every target sets up what it needs in .venv, and skips that when it is done.
PYTHON ?= python3
VENV := .venv
PY := $(VENV)/bin/python
PIP := $(PY) -m pip install --quiet
# Kwant warns at import of a solver that nothing here needs.
export PYTHONWARNINGS ?= ignore:MUMPS

.PHONY: demo test lint docs paper notebooks test-notebooks test-floors bench

demo: $(VENV)/.package
	$(PY) -m kwant_paracrystal $(ARGS)

test: $(VENV)/.dev
	$(PY) -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

# The site is made afresh, since a page that is kept would not repeat its warnings.
docs: $(VENV)/.docs
	rm -rf build/html build/doctrees docs/reference
	$(PY) -m sphinx --quiet --fail-on-warning -c docs -d build/doctrees . build/html
	@echo "Open build/html/index.html"

paper: $(VENV)/.package
	$(PY) -m kwant_paracrystal paper $(ARGS)

notebooks: $(VENV)/.notebooks
	$(PY) -m jupyterlab notebooks $(ARGS)

test-notebooks: $(VENV)/.dev
	$(PY) -m pytest tests/run_notebooks.py $(ARGS)

# The same tests, in a venv of its own that has the oldest versions setup.cfg allows.
test-floors:
	mkdir -p $(VENV)
	sed -n 's/^    \([a-z0-9]*\)>=/\1==/p' setup.cfg > $(VENV)/floors.txt
	$(MAKE) test VENV=$(VENV)/floors PINS='-c $(VENV)/floors.txt'

bench: $(VENV)/.bench
	$(PY) -m benchmarks $(ARGS)

# Kwant has no Linux wheel, and the C in its source package predates NumPy 2.
# The last line regenerates that C with Cython.
$(VENV)/.kwant:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	  "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) -U pip
	$(PIP) numpy scipy cython setuptools wheel
	@echo "Compiling Kwant, once. This takes a minute or two."
	CFLAGS="-O1 -g0" $(PIP) --no-build-isolation kwant==1.5.0 -C--global-option=--cython
	touch $@

$(VENV)/.package: $(VENV)/.kwant setup.cfg
	$(PIP) $(PINS) -e .
	@echo "Compiling the inner loops, once."
	$(PY) -m kwant_paracrystal --size 30 --output $(VENV)/first.png > /dev/null
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.notebooks: $(VENV)/.%: $(VENV)/.package
	$(PIP) $(PINS) -e '.[$*]'
	touch $@

# pybinding and KITE have their own requirements, so they get their own venv.
$(VENV)/.bench: $(VENV)/.package
	$(PIP) --no-deps kpm-tools
	$(PYTHON) -m venv $(VENV)/peers
	$(VENV)/peers/bin/python -m pip install --quiet pybinding-dev quantum-kite
	touch $@
