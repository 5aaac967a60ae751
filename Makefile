# Needs Python 3.11 or later and Rust. Everything else is installed into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(BIN):$(PATH)
# One interpreter for every cargo call, or PyO3 is rebuilt each time it changes.
export PYO3_PYTHON := $(BIN)/python
# Without cached bytecode, every process that the tests start compiles SciPy and pandas anew.
unexport PYTHONDONTWRITEBYTECODE

RUST := Cargo.toml Cargo.lock $(shell find src -name '*.rs')
PORTABLE := $(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)
INSTALL := $(BIN)/python -m pip install --quiet --no-compile

.PHONY: demo docs test test-arm test-rust test-python lint format wheel check-wheel check-installs bench-setup

demo: .venv/.built
	$(BIN)/python examples/demo.py

test: test-rust test-python

test-rust:
	cargo test --locked --lib

# One thread each, or idle OpenMP and BLAS threads spin on the cores that the other jobs need.
test-python: .venv/.built .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

# Needs a Rust toolchain with the aarch64 standard library, and Debian's gcc-aarch64-linux-gnu,
# libc6-dev-arm64-cross and qemu-user.
test-arm:
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -L /usr/aarch64-linux-gnu' \
	cargo test --locked --lib --target aarch64-unknown-linux-gnu -- kernels:: same_bits

docs: .venv/.built .venv/.dev
	$(BIN)/mkdocs build --strict

lint: .venv/.built .venv/.dev
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml motrbart._core

format: .venv/.dev
	cargo fmt
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# On Linux, zig links against glibc 2.17 in place of this machine's.
wheel: .venv/.tools
	rm -rf dist
	$(if $(PORTABLE),$(INSTALL) 'ziglang>=0.13')
	$(BIN)/maturin build --release --locked --out dist $(PORTABLE)
	$(BIN)/maturin sdist --out dist

check-wheel: wheel
	$(BIN)/python scripts/check_install.py wheel

# Slow: compiles from the sdist and from git, and runs the tests on the oldest dependencies.
check-installs: wheel
	$(BIN)/python scripts/check_install.py wheel sdist git lowest

bench-setup: .venv/.built .venv/.dev
	$(INSTALL) --group bench

.venv/.tools: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

.venv/.built: .venv/.tools $(RUST)
	$(INSTALL) --no-build-isolation --editable .
	touch $@

# The build comes first only so that two installs never write to .venv at once.
.venv/.dev: .venv/.tools | .venv/.built
	$(INSTALL) --group dev
	touch $@
