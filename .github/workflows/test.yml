# Checked with actionlint. It has not run on GitHub yet.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { dolfinx: "0.11", mpi: mpich }
          - { dolfinx: "0.10", mpi: openmpi }
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
          create-args: fenics-dolfinx=${{ matrix.dolfinx }} ${{ matrix.mpi }}
      - run: make demo test test-slow
      - run: make lint docs
        if: matrix.dolfinx == '0.11'
