name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  # The oldest Rust that Cargo.toml allows.
  RUSTUP_TOOLCHAIN: "1.95"

defaults:
  run:
    shell: bash

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component rustfmt,clippy
      - run: scripts/test

  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - name: Build the command and try it
        run: |
          cargo install --locked --path cli --root out/command
          out/command/bin/ssnal psf gaussian:2,2 --output out/psf.tif
      # On Linux the action builds in a manylinux container, so that the wheel suits older systems too.
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          rust-toolchain: ${{ env.RUSTUP_TOOLCHAIN }}
          manylinux: auto
          args: --release --out out/wheels
      - name: Try the wheel
        run: |
          python -m pip install out/wheels/*.whl
          python -c "import ssnal; assert ssnal.lasso([[1, 0], [0, 1]], [3, 0.5], lam=1).nnz == 1"
      # An artifact loses the permission to execute, which an archive keeps.
      - run: tar -czf out/ssnal.tar.gz LICENSE-MIT LICENSE-APACHE -C out/command/bin .
      - uses: actions/upload-artifact@v4
        with:
          name: ssnal-${{ runner.os }}-${{ runner.arch }}
          path: |
            out/ssnal.tar.gz
            out/wheels/*.whl
          if-no-files-found: error

  sdist:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - name: Build the source distribution, and a wheel from it
        run: |
          python -m pip install build
          python -m build --outdir out/dist
      - uses: actions/upload-artifact@v4
        with:
          name: ssnal-sdist
          path: out/dist/*.tar.gz
          if-no-files-found: error
