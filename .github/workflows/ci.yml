name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # one test installs from this repository's own history
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: bash .ci/run
        env:
          CHROMIUM: google-chrome # comes with the runner
      - uses: actions/upload-artifact@v7
        with:
          name: book
          path: _build/html
          if-no-files-found: error
      - uses: actions/upload-artifact@v7
        with:
          name: pdf
          path: _build/book.pdf
          if-no-files-found: error

  newest-python:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.15"
      - run: make book test
