# Each target makes the virtual environment that it needs.
PYTHON ?= python3

extras_test = [test,lint]
extras_bench = [bench]

.PHONY: demo test lint bench docs clean
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/python examples/hello_world.py
	.venv-demo/bin/python examples/queuing.py
	.venv-demo/bin/python examples/wing.py

test: .venv-test/installed
	.venv-test/bin/python -m pytest -q

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

# `large` runs only with CORPUS=folder.
bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/compare.py $(if $(CORPUS),--corpus $(CORPUS))
	.venv-bench/bin/python benchmarks/timing_table.py
	.venv-bench/bin/python benchmarks/growth.py
	.venv-bench/bin/python benchmarks/choice.py

docs: .venv-test/installed
	.venv-test/bin/python docs/generate.py

clean:
	rm -rf .venv-demo .venv-test .venv-bench build dist llcp.egg-info

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(extras_$*)"
	touch $@
