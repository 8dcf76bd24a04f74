//! Flags, variables and the file.

use crate::harness::{ADMIN_TOKEN, MASTER_KEY, SERVE, Shell, as_people_save};

const EXAMPLE: &str = include_str!("../../../../examples/tokenwheel.toml");

#[tokio::test]
async fn flag_beats_variable_beats_file() {
    let mut shell = Shell::new();
    shell.write("etc/a.toml", "issuer = 'https://file.example'\ndata-dir = 'state'\nlisten = '127.0.0.1:0'");
    shell.set("TOKENWHEEL_CONFIG", "etc/a.toml").set("TOKENWHEEL_ISSUER", "");
    assert_eq!(shell.start("serve").issuer().await, "https://file.example");
    shell.set("TOKENWHEEL_ISSUER", "https://variable.example");
    assert_eq!(shell.start("serve").issuer().await, "https://variable.example");
    assert_eq!(shell.start("serve --issuer https://flag.example").issuer().await, "https://flag.example");
    assert!(shell.path("etc/state/tokenwheel.db").exists());

    shell.set("TOKENWHEEL_DATA_DIR", "state").start("serve");
    assert!(shell.path("state/tokenwheel.db").exists());
}

#[tokio::test]
async fn the_example_loads_however_it_was_saved() {
    let shell = Shell::new();
    for file in as_people_save(EXAMPLE).into_iter().chain([EXAMPLE.into()]) {
        shell.write("a.toml", file);
        let server = shell.start("serve --config a.toml --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0");
        assert_eq!(server.issuer().await, "https://auth.example.com");
    }
}

#[test]
fn every_flag_is_in_the_example_and_the_manual() {
    let help = Shell::new().run("serve --help").ok();
    let flags: Vec<_> = help.lines().filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next()).collect();
    assert!(flags.contains(&"listen"), "{help}");
    for flag in flags {
        assert!(include_str!("../../../../docs/configuration.md").contains(&format!("`--{flag}")), "{flag}");
        assert!(flag == "config" || EXAMPLE.contains(&format!("{} = ", flag.replace('-', "_"))), "{flag}");
    }
}

#[test]
fn a_mistake_is_named_and_nothing_is_written() {
    let mut shell = Shell::new();
    for (file, cause) in [
        ("lisen = 'x'", "lisen in a.toml is not a setting"),
        ("[server]\nlisten = 'x'", "server in a.toml is not a setting"),
        ("admin_token = 'hunter2'", "use the variable TOKENWHEEL_ADMIN_TOKEN"),
        ("data_dir = 'a'\ndata-dir = 'b'", "is set twice"),
        ("data_dir = ''", "it is empty"),
        ("data_dir = ['a']", "it takes no array"),
        ("idle_timeout = 0", "idle_timeout in a.toml is not valid: it must be from 1 to 86400 seconds"),
        ("idle_timeout = '20 parsecs'", "a whole number of seconds"),
        ("log_level = 'loud'", "give one of error, warn, info, debug, trace"),
        ("allow_sign_up = 'perhaps'", "give one of true, false"),
        ("trusted_proxies = ['10.0.0.0/8', 'proxy']", "give an IP address or a network"),
        ("login_url = 'http://www.example.com'", "https"),
        ("listen =\u{a0}'x'", "line 1, is not valid TOML: it holds a no-break or invisible space"),
        ("listen = \u{201c}x\u{201d}", "curly quotes"),
        ("tls_cert = 'a.pem'", "go together"),
        ("\ndatabase = postgres://u:hunter2@db/a", "a.toml, line 2, is not valid TOML"),
    ] {
        shell.write("a.toml", file);
        shell.refused(&format!("{SERVE} --config a.toml")).fails(2, cause).hides("hunter2");
    }
    shell.write("a.toml", b"data_dir = 'caf\xe9'");
    shell.refused(&format!("{SERVE} --config a.toml")).fails(1, "save it as UTF-8");
    shell.refused(&format!("{SERVE} --config b.toml")).fails(1, "cannot read b.toml");
    shell.set("TOKENWHEEL_ADMIN_LISTEN", "8701").refused(SERVE).fails(2, "TOKENWHEEL_ADMIN_LISTEN is not valid");
    assert_eq!(shell.files("").len(), 1);
}

#[test]
fn no_help_or_error_shows_a_database_password() {
    let mut shell = Shell::new();
    let url = "postgres://u:hunter2@%2Fnonexistent/auth";
    shell.set("TOKENWHEEL_MASTER_KEY", MASTER_KEY).set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN);
    for (arguments, code, cause) in [
        (format!("--database {url}"), 1, "cannot use PostgreSQL"),
        ("--database postgres://u:a@hunter2@%2Fnonexistent/auth".to_owned(), 2, "write @ as %40"),
        ("--database postgres://u:a?hunter2@%2Fnonexistent/auth".to_owned(), 2, "write @ as %40"),
        ("--database 'host=/nonexistent password=hunter2'".to_owned(), 2, "must start with postgres://"),
        (url.to_owned(), 2, "unexpected argument"),
        (format!("--databse={url}"), 2, "unexpected argument"),
        (format!("--admin-listen {url}"), 2, "invalid value"),
        (format!("--config {url}"), 1, "cannot read"),
    ] {
        shell.refused(&format!("{SERVE} {arguments}")).fails(code, cause).hides("hunter2");
    }
    let help = shell.set("TOKENWHEEL_DATABASE", url).run("serve --help");
    for secret in ["hunter2", MASTER_KEY, ADMIN_TOKEN] {
        help.hides(secret);
    }
}
