//! Because this test exists, `cargo test` builds the binary that `interop/metamask.test.js` runs.

use std::process::Command;

#[test]
fn a_missing_setting_is_named() {
    let output = Command::new(env!("CARGO_BIN_EXE_example-custodian")).env_clear().output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("set CUSTODIAN_ISSUER"));
}
