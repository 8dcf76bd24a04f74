# shellcheck shell=bash
# The programs that the Node and Python tests run. Source this file from the root of the checkout.

# Builds them and sets TOKENWHEEL_TEST_BINARY, unless that names a binary already.
# Any arguments are a command to run the build under.
build_binaries() {
  [[ -z ${TOKENWHEEL_TEST_BINARY:-} ]] || return 0
  # With --workspace and an example, Cargo picks the features that `cargo test` does, so the two share their work.
  "$@" cargo build --workspace --locked --bin tokenwheel --bin example-custodian --example guarded-api
  TOKENWHEEL_TEST_BINARY=$(realpath "${CARGO_TARGET_DIR:-target}/debug/tokenwheel")
  export TOKENWHEEL_TEST_BINARY
}
