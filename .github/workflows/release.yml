# A tag such as v0.2.0 makes a draft release if the tests pass. Started by hand, this only tests and builds.
# It has not been run yet.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # Root in a Debian container, because .ci/run installs packages by their Debian names.
    # The tests make network namespaces and cgroups, which takes a privileged one.
    container:
      image: node:20-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # The compatibility suite builds earlier releases from the history.
          persist-credentials: false
      - name: Let root use the checkout, which belongs to the runner's user
        run: git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  build:
    strategy:
      fail-fast: false
      matrix:
        # A binary is a copy of the Node that builds it, so each is built on its own kind of machine.
        # Linux builds on the oldest image, because an addon that is compiled there needs that image's C library.
        include:
          - { platform: linux-x64, runner: ubuntu-22.04 }
          - { platform: linux-arm64, runner: ubuntu-22.04-arm }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - name: Check that the tag is the package's version
        if: github.ref_type == 'tag'
        run: test "$GITHUB_REF_NAME" = "v$(node -p "require('./package.json').version")"
      - run: npm run build:archive
      - run: node packaging/build-deb.js
        if: runner.os == 'Linux'
      - name: Install the archive, start a node, and uninstall
        env:
          MEMCLOUD_HOST: 127.0.0.1
        run: |
          MEMCLOUD_RELEASE_URL="file://$PWD/release" sh install.sh --prefix "$RUNNER_TEMP/prefix"
          "$RUNNER_TEMP/prefix/bin/memcli" node start
          "$RUNNER_TEMP/prefix/lib/memcloud/uninstall.sh" --purge
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.platform }}
          path: |
            release/memcloud-${{ matrix.platform }}.tar.gz*
            release/memcloud_*.deb*
          if-no-files-found: error

  publish:
    if: github.event_name == 'push'
    needs: [test, build]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v7
        with:
          path: release
          merge-multiple: true
      - run: sha256sum --check ./*.sha256
        working-directory: release
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes install.sh release/*
        env:
          GH_TOKEN: ${{ github.token }}
