PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo race test test-lowest test-pythons check lint bench prove fuzz clean

demo: $(VENV)/has-lab
	$(BIN)/routed lab demo $(TOPOLOGY)

race: $(VENV)/has-lab
	@scripts/unpack-tools .tools/peers frr bird2 babeld
	@$(BIN)/python -m compileall -q routed
	$(if $(shell command -v apt-get),ROUTED_PEERS=.tools/peers) \
		$(BIN)/routed lab race $(or $(TOPOLOGY),sndlib/abilene) $(FLAGS)

# Five workers keep two cores busy, since the kernel tests wait for most of their time.
WORKERS ?= 5

# Compiled as an installed package would be, since every daemon that starts would do it again.
test: $(VENV)/has-dev
	@scripts/install-tools ip:iproute2 ping:iputils-ping nft:nftables git:git setpriv:util-linux \
		faketime:faketime brctl:bridge-utils ifconfig:net-tools sysctl:procps \
		chromium:chromium chromedriver:chromium-driver podman:podman runc:runc iptables:iptables \
		/usr/lib/podman/netavark:netavark /usr/lib/podman/aardvark-dns:aardvark-dns \
		mmdebstrap:mmdebstrap networkctl:systemd dbus-daemon:dbus-daemon \
		tshark:tshark iperf:iperf traceroute:traceroute bash:bash
	@scripts/unpack-tools .tools/test --alone prometheus mininet
	@scripts/unpack-tools .tools/test bird2 keepalived
	@scripts/unpack-tools .tools/peers frr bird2 babeld
	@scripts/prepare-containers .tools/containers $(BIN)/pip
	@$(BIN)/python -m compileall -q routed
	$(BIN)/pytest -n $(WORKERS) --dist loadgroup $(TESTS)

# The main jobs again, on the lowest version that pyproject.toml allows of every dependency.
LOWEST := $(VENV)/lowest
LOWEST_TESTS ?= $(shell sed -n 's/^tests.*/"&"/p' tests/lowest-versions.txt)
test-lowest: $(LOWEST)/complete
	@scripts/install-tools ip:iproute2 ping:iputils-ping nft:nftables setpriv:util-linux
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation .
	PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/pytest -n 2 --dist worksteal -q --disable-warnings \
		$(LOWEST_TESTS)

# Debian's Python, and those of conda-forge by way of micromamba.
PYTHONS ?= /usr/bin/python3 3.11 3.12 3.13 3.14
test-pythons:
	@scripts/install-tools git:git
	scripts/try-pythons .tools/pythons $(PYTHONS)

BENCH ?= compare
bench: $(VENV)/has-lab
	@scripts/install-tools nft:nftables
	@scripts/unpack-tools .tools/peers frr bird2 babeld
	@$(BIN)/python -m compileall -q routed
	$(BIN)/python -m benchmarks $(BENCH)

DEPTH ?= full
prove: $(VENV)/has-dev
	$(BIN)/python -m proof.exploration
	for engine in rsp fdcd lsrp; do \
		$(BIN)/routed prove $$engine --depth $(DEPTH:default=full) || exit; done
	$(BIN)/python -m proof.inductive

FUZZ_SECONDS ?= 300
fuzz: $(VENV)/has-dev
	$(BIN)/pip install --quiet --disable-pip-version-check atheris
	$(BIN)/python -m tests.fuzz.datagrams .fuzz/corpus -artifact_prefix=.fuzz/ \
		-max_total_time=$(FUZZ_SECONDS) -timeout=20
	$(BIN)/python -m tests.fuzz.topologies .fuzz/topologies -artifact_prefix=.fuzz/ \
		-max_total_time=$(FUZZ_SECONDS) -timeout=20

# What needs no root, no namespace and no system package.
check: lint
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow" tests/unit tests/memory

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

clean:
	rm -rf $(VENV) .tools .fuzz .import_linter_cache .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "routed needs Python 3.11 or later: make PYTHON=python3.11 ..."; exit 1; }
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-tools ensurepip:python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(LOWEST)/complete: pyproject.toml scripts/lowest-versions | $(BIN)/pip
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python scripts/lowest-versions test >$(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--requirement $(LOWEST)/requirements.txt
	@touch $@
