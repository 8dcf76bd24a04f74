//! Durations and comma-joined lists in flags and files.

use serde_json::json;
use tokenwheel_testkit::{Reply, http_client};

use crate::admin::started;
use crate::harness::{SERVE, Shell};

#[test]
fn an_apps_durations_take_units() {
    let (shell, _server) = started();
    let app = shell.admin("clients update demo --access-token-ttl 5m --set refresh_max_ttl=90d --set grace_seconds=45");
    assert_eq!(
        json!([app["access_token_ttl"], app["refresh_max_ttl"], app["grace_seconds"]]),
        json!([300, 7_776_000, 45])
    );
    shell.write("a.toml", "[[clients]]\nclient_id = 'demo'\nname = '15m'\nrefresh_idle_ttl = '1h30m'");
    shell.admin("apply a.toml");
    let app = shell.admin("clients get demo");
    assert_eq!(json!([app["refresh_idle_ttl"], app["name"]]), json!([5400, "15m"]));
    for line in ["--access-token-ttl 1M", "--set refresh_max_ttl=1y"] {
        shell.run(&format!("admin clients update demo {line}")).fails(2, "such as 90s, 15m");
    }
    shell.admin("clients create --name Job --id job --kind service");
    let renewed = shell.run("admin clients new-secret job --overlap 2h").fails(0, "after 7200 s");
    assert!(renewed.stdout.contains("previous_secret_expires_at"), "{renewed:?}");
}

#[tokio::test]
async fn the_servers_durations_take_units_in_the_file_a_variable_and_a_flag() {
    let mut shell = Shell::new();
    let others =
        "signing_key_rotation = '30d'\nsession_retention = '1w'\naudit_retention = '400d'\nidle_timeout = '2m'";
    shell.write("a.toml", format!("hsts_max_age = '2d'\nread_timeout = '9s'\nshutdown_delay = '0s'\n{others}"));
    for (variable, flag, seconds) in [("", "", 172_800), ("3h", "", 10_800), ("3h", "--hsts-max-age 15m", 900)] {
        shell.set("TOKENWHEEL_HSTS_MAX_AGE", variable);
        let server = shell.start(&format!("{SERVE} --config a.toml --issuer https://auth.example {flag}"));
        let reply = Reply::to(http_client().get(format!("{}/health/ready", server.url))).await;
        assert_eq!(reply.header("strict-transport-security"), format!("max-age={seconds}"));
    }
}

#[test]
fn scopes_are_split_unless_one_has_that_name() {
    let (shell, _server) = started();
    shell.admin("scopes set x,y");
    let app =
        shell.admin("clients update demo --scope a,b --scope 'c, d' --scope {e,f} --scope x,y --default-scope a,b");
    assert_eq!(
        json!([app["scopes"], app["default_scopes"]]),
        json!([["a", "b", "c", "d", "e", "f", "x,y"], ["a", "b"]])
    );
    shell.admin("scopes delete x,y");
    shell
        .run("admin sessions create --client demo --subject ann --scope x,y")
        .fails(0, "one value, because a scope has");
    shell.run("admin users update ann --permission a,b").fails(0, r#"is taken as the list ["a", "b"]"#);
    assert_eq!(shell.admin("sessions create --client demo --subject ann --scope a,b")["scope"], "a b");
}

#[test]
fn uris_are_split_only_if_every_piece_is_absolute() {
    let (shell, _server) = started();
    let line = "admin clients update demo --redirect-uri https://a.example/,https://b.example/ \
                --redirect-uri https://c.example/?ids=1,2";
    shell.run(line).fails(0, "not every piece is an absolute URI");
    let expected = json!(["https://a.example/", "https://b.example/", "https://c.example/?ids=1,2"]);
    assert_eq!(shell.admin("clients get demo")["redirect_uris"], expected);
}

#[test]
fn groups_are_split_unless_that_could_cut_a_name() {
    let (shell, _server) = started();
    let ann = shell.admin("users create ann --no-password --group a,b --group cn=staff,ou=groups");
    assert_eq!(ann["groups"], json!(["a", "b", "cn=staff,ou=groups"]));
    shell.run("admin users update ann --group 'Sales, Europe'").fails(2, "one group or several");
    shell.admin(r#"clients update demo --set 'allowed_groups=["Sales, Europe"]'"#);
    shell.admin(r#"users update ann --set groups=["x,y"]"#);
    assert_eq!(
        shell.admin("users update ann --group 'Sales, Europe' --group x,y")["groups"],
        json!(["Sales, Europe", "x,y"])
    );
}
