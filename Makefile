# Each target makes the virtual environment that it needs.
PYTHON ?= python3

extras_demo = [units]
extras_test = [test,lint,docs]
extras_bench = [bench]

KERNEL = setup.py $(wildcard llcp/numerics/kernel/*.p[xy][dxi])
PYTEST = -m pytest -q -p no:cacheprovider
# These need PyTorch, TensorFlow, JAX or Jupyter.
NO_FRAMEWORKS = --ignore tests/layers --ignore tests/test_docs.py --ignore tests/test_typing.py

.PHONY: demo test test-numpy test-lowest test-newest kernel release lint bench docs site clean
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/python examples/hello_world.py
	.venv-demo/bin/python examples/queuing.py
	.venv-demo/bin/python examples/wing.py

test: .venv-test/installed
	.venv-test/bin/python $(PYTEST)

# The same tests without the compiled kernel.
test-numpy: .venv-test/installed
	LLCP_KERNEL=0 .venv-test/bin/python $(PYTEST)

# The tests that need no framework: on the lowest versions that pyproject.toml allows, and on the
# newest Python that is here.
test-lowest test-newest: test-%: .venv-%/installed
	.venv-$*/bin/python -c "$(HAS_KERNEL)"
	.venv-$*/bin/python $(PYTEST) $(NO_FRAMEWORKS)

# The install succeeds without the kernel, so only this tells that it was built.
HAS_KERNEL = from llcp.numerics import kernel; assert kernel.available(), 'The kernel was not built.'
kernel: .venv-test/installed
	.venv-test/bin/python -c "$(HAS_KERNEL)"

# Programs written against the release still work. The script is not part of this repository.
release: .venv-test/installed
	if [ -f ../shared/check-release ]; then .venv-test/bin/python ../shared/check-release; fi

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

# DATA is a folder with the collections of real problems, which docs/performance.md describes.
# The benchmarks that need one are left out where it is missing.
DATA ?= ../shared
CORPUS ?= $(wildcard $(DATA)/corpus)
BENCH = .venv-bench/bin/python benchmarks
bench: .venv-bench/installed
	$(BENCH)/compare.py $(if $(CORPUS),--corpus $(CORPUS))
	$(BENCH)/families.py
	$(if $(CORPUS),$(BENCH)/sweep.py --corpus $(CORPUS))
	$(foreach name,signomial discrete fitting,\
	  $(if $(wildcard $(DATA)/$(name)),$(BENCH)/$(name).py $(DATA)/$(name) &&)) true
	OPENBLAS_NUM_THREADS=1 $(BENCH)/factorisations.py
	$(BENCH)/timing_table.py
	$(BENCH)/growth.py
	$(BENCH)/choice.py
	LLCP_KERNEL=0 $(BENCH)/choice.py

# Bring the outputs, tables and pictures in the pages up to date, and build the site from them.
docs: .venv-test/installed
	.venv-test/bin/python docs/generate.py
	$(MAKE) site

site: .venv-test/installed
	.venv-test/bin/python -m sphinx -q -W --keep-going docs build/site

clean:
	rm -rf .venv-* build dist llcp.egg-info llcp/numerics/kernel/*.c llcp/numerics/kernel/*.so

.venv-lowest/installed: pyproject.toml $(KERNEL)
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/floors.py > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/floors.txt -e ".[test-light]"
	touch $@

.venv-newest/installed: pyproject.toml $(KERNEL)
	"$$($(PYTHON) .ci/newest_python.py)" -m venv .venv-newest
	.venv-newest/bin/python -m pip install --quiet -e ".[test-light]"
	touch $@

.venv-%/installed: pyproject.toml $(KERNEL)
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(extras_$*)"
	touch $@
