PYTHON ?= python3
BIN := .venv/bin
RELEASE := ebc38bd

.PHONY: setup demo test test-quick lint test-slow test-install bench bench-errors bench-stages bench-scaling bench-peers
.PHONY: bench-heavy bench-faint bench-catalogue bench-refined-glitches bench-early test-bounds bench-rerank test-pycbc gauntlets bench-glitch-errors bench-exceptional bench-refined bench-refined-peers bench-injections bench-replay test-cluster test-faults test-soak test-burst
.PHONY: bench-production bench-depth test-full test-tools test-browser test-manual test-arrakis test-deploy bench-priority bench-full bench-reports bench-release schema

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "inspnest needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	@# pip would compile on one core, and the libraries' own tests too. Some have files that are not meant to compile.
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	touch $@

demo: setup
	$(BIN)/python -m inspnest_daemon.demo

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

schema: setup
	$(BIN)/python -m inspnest.products.result_schema > docs/schemas/result.schema.json

# Many tests start a process, which would otherwise compile the source again if bytecode is not being written.
test: setup
	$(BIN)/python -m compileall -q inspnest actors daemon
	$(MAKE) --no-print-directory --jobs 2 lint test-quick

# Three processes keep two cores busy, since the tests of the service spend much of their time waiting.
test-quick: setup
	$(BIN)/pytest --numprocesses 3 --dist loadgroup

test-slow: setup
	$(BIN)/pytest --numprocesses 2 -m slow

test-manual: .venv-tools/installed
test-install test-full test-manual: test-%: setup
	$(BIN)/pytest -m $* -rP

test-tools: setup .venv-tools/installed
	$(BIN)/pytest --numprocesses 2 -m tools

# Kernels are compiled afresh with Numba's bounds checks, so an index out of range is an error.
test-bounds: setup
	NUMBA_BOUNDSCHECK=1 INSPNEST_CACHE=build/bounds $(BIN)/pytest --numprocesses 2 -m "slow or not slow" \
		tests/inspnest/likelihood tests/inspnest/evidence/test_hypotheses.py tests/inspnest/test_absurd_spectra.py

test-pycbc: setup .venv-pycbc/installed
	$(BIN)/pytest -m pycbc

# It drives the system's Chromium.
test-browser: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt playwright
	$(BIN)/pytest -m browser

# In a network namespace with loopback alone, which needs root, as test-arrakis does.
test-cluster: setup
	unshare --net sh -c 'ip link set lo up && $(BIN)/pytest -m cluster'

test-arrakis: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt arrakis-server
	unshare --net sh -c 'ip link set lo up && $(BIN)/pytest -m arrakis'

# It needs the system's systemd-analyze and promtool.
test-deploy: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt kubernetes-validate
	$(BIN)/pytest -m deploy

test-faults test-soak test-burst: test-%: setup
	$(BIN)/python -m tests.endurance.$*

bench: setup
	$(BIN)/python -m tests.benchmarks.cost
	$(BIN)/python -m tests.benchmarks.service

bench-errors bench-stages bench-scaling bench-injections bench-replay bench-full bench-reports bench-priority bench-catalogue bench-early bench-faint: bench-%: setup
	$(BIN)/python -m tests.benchmarks.$*

# These two resume from build/refined_trials.jsonl, so delete that after a change.
bench-exceptional: setup
	$(BIN)/python -m tests.benchmarks.refined_trials exceptional --seeds 11 12

bench-refined-glitches: setup
	$(BIN)/python -m tests.benchmarks.refined_trials on-classed-glitch on-arch under-loud-glitch --seeds 14

# It resumes from build/heavy-*.jsonl, so delete those after a change.
bench-heavy: setup
	$(BIN)/python -m tests.benchmarks.heavy fresh
	$(BIN)/python -m tests.benchmarks.heavy compare --count 16
	$(BIN)/python -m tests.benchmarks.heavy GW231123

bench-glitch-errors: setup
	$(BIN)/python -m tests.benchmarks.glitch_errors

# Both sets, each in two processes. It resumes from build/gauntlet*.jsonl, so delete those after a change.
gauntlets: setup
	$(BIN)/python -m tests.benchmarks.scorecard

# The release needs nothing that .venv lacks, so its files are all there is to install.
bench-release: setup .venv/release-$(RELEASE)
	$(BIN)/python -m tests.benchmarks.ordinary .venv/release-$(RELEASE)
	$(BIN)/python -m tests.benchmarks.release .venv/release-$(RELEASE)

.venv/release-$(RELEASE):
	git archive --prefix=$@/ $(RELEASE) | tar --extract

# It resumes from build/rerank, so delete that after a change. PARTS=large adds 100,000 triggers.
bench-rerank: setup .venv/release-$(RELEASE)
	$(BIN)/python -m tests.benchmarks.rerank .venv/release-$(RELEASE) $(PARTS)

# It resumes from build/production. PyCBC is several times faster if the system has FFTW.
bench-production: setup .venv-pycbc/installed
	$(BIN)/python -m tests.benchmarks.production

bench-depth: setup .venv/release-$(RELEASE)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.depth .venv/release-$(RELEASE)

bench-peers: setup .venv-peers/installed
	$(BIN)/python -m tests.benchmarks.peers .venv-peers/bin/python

bench-refined: setup
	$(BIN)/python -m tests.benchmarks.refined_events

bench-refined-peers: setup .venv-peers/installed
	$(BIN)/python -m tests.benchmarks.peers.refined .venv-peers/bin/python

.venv-peers/installed: tests/benchmarks/peers/requirements.txt
.venv-tools/installed: tests/tools/requirements.txt
.venv-pycbc/installed: tests/pycbc/requirements.txt
.venv-peers/installed .venv-tools/installed .venv-pycbc/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $^
	touch $@
