//! `admin apply` and `admin export`.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::harness::{SERVE, Shell, as_people_save, text};

on_both_stores!(a_file_is_applied_whole_or_not_at_all);

const FILE: &str = r#"
[[scopes]]
name = "pay"
description = "Zahlungen auslösen"
privileged = true

[[clients]]
client_id = "job"
kind = "service"
scopes = ["pay"]
allow_privileged = true
client_secret_env = "JOB_SECRET"
unset = ["refresh_idle_ttl"]

[[providers]]
id = "gh"
issuer = "https://github.com"
client_id = "us"
client_secret_file = "gh.secret"
group_map = { "acme/sre" = "ops" }
"#;
const SECRET: &str = "a long secret that the job was given";

async fn a_file_is_applied_whole_or_not_at_all(backend: Backend) {
    let (mut shell, _database) = Shell::with_database(backend).await;
    let server = shell.start(SERVE);
    shell.set("TOKENWHEEL_URL", &server.url);
    shell.write("all.toml", FILE);
    shell.write("gh.secret", "hush\n");
    shell.run("admin apply all.toml").fails(1, "entry \"job\" of clients");
    shell.set("JOB_SECRET", SECRET);
    let nothing = shell.admin("export");
    for (addition, cause) in [
        ("[[clients]]\nclient_id = 'bad'\nscopes = ['pay']", "the client \"bad\": the scope 'pay' is privileged"),
        ("[[clients]]\nclient_id = 'bad'\nredirect_uri = 'x'", "the client \"bad\": redirect_uri: unknown field"),
        ("[[clients]]\nclient_id = 'job'", "listed twice"),
        ("[[clients]]\nname = 'No id'", "entry 2 of clients needs its client_id"),
        ("[[clients]]\nclient_id = 'bad'\nclient_secret = '${hush}'", "client_secret_env"),
        ("[[clients]]\nclient_secret = hush", "line 22"),
        (
            "[[providers]]\nid = 'b'\nissuer = 'https://github.com'\nclient_id = 'c'\nclient_secret = 'hush'",
            "the provider \"b\": a provider with the issuer",
        ),
        ("[[client]]", "\"client\" is not one of"),
    ] {
        shell.write("bad.toml", format!("{FILE}{addition}"));
        for flags in ["", " --dry-run"] {
            shell.run(&format!("admin apply bad.toml{flags}")).fails(1, cause).hides("hush");
        }
    }
    let plan = shell.run("admin apply all.toml --dry-run").ok();
    assert!(plan.contains("+ client job") && plan.contains("3 created") && !plan.contains(SECRET), "{plan}");
    assert_eq!(shell.admin("export"), nothing);
    assert_eq!(shell.admin("audit-log"), json!([]));

    shell.run("admin apply all.toml").ok();
    server.client_credentials("job", SECRET).await.ok();
    let log = shell.admin("audit-log").to_string();
    assert!(log.contains("apply_configuration") && !log.contains(SECRET) && !log.contains("hush"), "{log}");
    for saved in as_people_save(FILE) {
        shell.write("again", saved);
        assert_eq!(shell.run("admin apply again").ok(), "0 created, 0 changed, 3 unchanged.\n");
    }
    let change = br#"{"clients": [{"client_id": "job", "access_token_ttl": 60}]}"#;
    assert!(shell.run_with_input("admin apply -", change).ok().contains("access_token_ttl: 900 -> 60"));
    assert_eq!(shell.admin("clients get job")["scopes"], json!(["pay"]));
}

#[tokio::test]
async fn an_export_sets_up_another_server() {
    let (one, other) = (Shell::new(), Shell::new());
    let (_first, second) = (one.start(SERVE), other.start(SERVE));
    one.write("empty.toml", one.run("admin export").ok());
    one.run("admin apply empty.toml").ok();
    let job = one.admin("clients create --name Job --id job --kind service --set refresh_idle_ttl=null");
    for profile in ["omc", "cardsavr", "fractal", "zaikio"] {
        one.admin(&format!("clients create --name App --id {profile} --profile {profile}"));
    }
    one.admin("scopes set org --set claims=[\"tenant\"]");
    one.admin("providers create corp --issuer https://id.example --client-id us");
    let exported = one.run("admin export").ok();
    assert!(!exported.contains(text(&job, "client_secret")));
    other.write("all.toml", exported);
    let report = other.admin("apply all.toml");
    let created = report["changes"].as_array().unwrap().iter().find(|change| change["id"] == "job").unwrap();
    second.client_credentials("job", text(created, "generated_secret")).await.ok();
    assert_eq!(other.admin("export"), one.admin("export"));
    other.write("all.json", one.admin("export").to_string());
    assert_eq!(other.admin("apply all.json")["changes"], json!([]));
}
