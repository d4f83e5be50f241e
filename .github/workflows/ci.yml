name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  wheel:
    name: DOLFINx 0.11, binary wheel
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    env:
      UCX_TLS: self,sm,tcp # the wheel's MPI can fail on the network devices of cloud hosts
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: sudo apt-get update && sudo apt-get install -y libosmesa6
      - run: make lint
      - run: make test
      - run: make demo

  debian:
    name: DOLFINx 0.9, Debian 13
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: make container-demo
      - run: make test-debian
