//! The tour shows what it says it does.

#[test]
fn each_step_has_its_outcome() {
    let tour = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join("tour");
    let output = std::process::Command::new(tour).output().expect("`cargo test -p example-tour` builds the example");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut rest = str::from_utf8(&output.stdout).unwrap();
    for expected in [
        "hello, alice",
        "active. Refreshes: 1. Recovered retries: 0.",
        "active. Refreshes: 2. Recovered retries: 1.",
        "hello, alice",
        "must log in again",
        "suggests theft",
        "refuses the thief's",
        "the app logged out",
        "refuses her last",
    ] {
        rest = rest.split_once(expected).unwrap_or_else(|| panic!("no {expected:?} in:\n{rest}")).1;
    }
}
