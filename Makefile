PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = -m pip install --quiet --disable-pip-version-check --no-compile
# The test workers fill the cores, so more threads would only fight over them.
PYTEST = -m pytest -q -n auto --maxprocesses 4 --dist worksteal
test oldest: export OPENBLAS_NUM_THREADS = 1
test oldest: export OMP_NUM_THREADS = 1
# Many tests start processes. Without cached bytecode, each would compile scikit-learn again.
unexport PYTHONDONTWRITEBYTECODE
# With AVX-512, the last digit of numpy 1.26's exp, log and power depends on where the arrays lie in
# memory, and some tests compare two fits exactly.
oldest: export NPY_DISABLE_CPU_FEATURES = AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL

.PHONY: demo test lint docs pictures package oldest

demo: $(VENV)/.plot
	$(BIN)/python -m sklearn_kbe

test: $(VENV)/.test
	$(BIN)/python $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy sklearn_kbe
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

pictures: $(VENV)/.docs
	$(BIN)/python docs/illustrate.py
	$(BIN)/python -m sklearn_kbe --picture docs/images/demo.png

package: $(VENV)/.dev
	$(BIN)/python -m pytest -q tests/promises/installation.py

oldest: .venv-oldest/.test
	.venv-oldest/bin/python $(PYTEST) -m "not long"

# For example: make benchmark-speed
benchmark-%: .venv-benchmarks/.peers
	.venv-benchmarks/bin/python benchmarks/$*.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.venv-oldest/.test: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/oldest.py > $(@D)/constraints.txt
	$(@D)/bin/python $(INSTALL) --constraint $(@D)/constraints.txt --editable ".[test]"
	touch $@

.venv-benchmarks/.peers: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) --requirement benchmarks/requirements.txt --editable .
	touch $@

# This extra has all the others.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable ".[dev]"
	touch $@ $(VENV)/.plot $(VENV)/.test $(VENV)/.docs

# One stamp for each extra, so that the demo does not wait for the test tools.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable ".[$*]"
	touch $@
