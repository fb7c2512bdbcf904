# NOT RUN: this has been linted, but has never run on GitHub.
# For a tag such as v1.2.3, it builds the binaries and attaches them to a draft release.
name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  build:
    strategy:
      matrix:
        include:
          - {os: ubuntu-24.04, name: linux-x86_64, file: condgate}
          - {os: ubuntu-24.04-arm, name: linux-aarch64, file: condgate}
          - {os: macos-latest, name: macos-aarch64, file: condgate}
          - {os: windows-latest, name: windows-x86_64, file: condgate.exe}
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - run: rustup update stable
      - run: cargo build --locked --release
        env:
          AWS_LC_SYS_PREBUILT_NASM: "1"
      - run: target/release/condgate test examples
      - run: |
          mkdir package
          cp "target/release/${{ matrix.file }}" LICENSE README.md scripts/export-policies.ps1 package
          tar -czf "condgate-${{ matrix.name }}.tar.gz" -C package .
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.name }}
          path: condgate-*.tar.gz
  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          merge-multiple: true
      - run: sha256sum condgate-*.tar.gz > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" condgate-*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
