//! Every admin command.

use serde_json::{Value, json};
use tokenwheel_testkit::{Reply, http_client};

use crate::harness::{SERVE, Serving, Shell, as_people_save, text};

pub fn started() -> (Shell, Serving) {
    let shell = Shell::new();
    let server = shell.start(SERVE);
    shell.admin(
        "clients create --name 'Demo app' --id demo --public --redirect-uri http://127.0.0.1/callback --scope read",
    );
    (shell, server)
}

fn column(list: &Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| text(item, field).to_owned()).collect()
}

#[tokio::test]
async fn clients() {
    let (shell, server) = started();
    let job = shell.admin(
        "clients create --name Job --id a/b?c%20 --profile standard --grant-type client_credentials --scope 'a b' \
         --scope c --rotation never --resource-server --set refresh_idle_ttl=null --set on-reuse=refuse",
    );
    let fields = ["scopes", "rotation", "resource_server", "refresh_idle_ttl", "on_reuse"].map(|name| &job[name]);
    assert_eq!(json!(fields), json!([["a", "b", "c"], "never", true, null, "refuse"]));
    server.client_credentials("a/b?c%20", text(&job, "client_secret")).await.ok();
    let renewed = shell.admin("clients new-secret a/b?c%20");
    server.client_credentials("a/b?c%20", text(&renewed, "client_secret")).await.ok();
    assert_eq!(server.client_credentials("a/b?c%20", text(&job, "client_secret")).await.status, 401);
    for input in as_people_save("a given sécret") {
        shell.admin("clients new-secret a/b?c%20");
        shell.run_with_input("admin clients update a/b?c%20 --secret-stdin", &input).ok();
        server.client_credentials("a/b?c%20", "a given sécret").await.ok();
    }

    shell.admin("clients update --disabled demo --name 演示");
    assert_eq!(shell.admin("clients get demo")["redirect_uris"], json!(["http://127.0.0.1/callback"]));
    assert_eq!(
        shell.run("admin clients list").ok(),
        "CLIENT_ID  NAME  TYPE          PROFILE   ROTATION  DISABLED  SCOPES\n\
         a/b?c%20   Job   confidential  standard  never     false     a b c\n\
         demo       演示  public        standard  grace     true      read\n"
    );
    assert_eq!(shell.run("admin clients delete demo").ok(), "Deleted the client demo. It had no live session.\n");
    shell.run("admin clients get demo").fails(1, "there is no client");
}

#[test]
fn a_profiles_many_scopes_are_summed_up() {
    let (shell, _server) = started();
    let client = shell.admin("clients create --name KYC --id kyc --profile fractal");
    let count = client["scope_defaults"].as_object().unwrap().len();
    let shown = shell.run("admin clients get kyc").ok();
    assert!(shown.contains(&format!(" {count} entries: see --json\n")) && shown.contains(" uid:read "), "{shown}");
    let listed = shell.run("admin clients list").ok();
    assert!(listed.ends_with(&format!(" contact:read and {} more\n", count - 1)), "{listed}");
}

#[test]
fn users() {
    let (shell, _server) = started();
    shell.run_with_input("admin users create alice --password-stdin --role admin", b"correct horse\n").ok();
    let alice = shell.admin("users get alice");
    assert_eq!((&alice["has_password"], &alice["role"]), (&json!(true), &json!("admin")));
    assert_eq!(shell.admin(&format!("users get {}", text(&alice, "id"))), alice);

    let changed = shell.admin("users update alice --username alicia --no-password --disabled --permission read");
    let fields = ["username", "has_password", "disabled", "permissions", "role"].map(|name| &changed[name]);
    assert_eq!(json!(fields), json!(["alicia", false, true, ["read"], "admin"]));
    assert_eq!(shell.admin("users update alicia --disabled=false")["disabled"], false);

    shell.admin("users create bank --id alicia --kind institution --no-password");
    let ambiguous = shell.run("admin users delete alicia");
    assert!(ambiguous.stderr.contains("is also the username"), "{ambiguous:?}");
    assert_eq!(column(&shell.admin("users list"), "username"), ["alicia"]);
    shell.admin("users delete alicia");
    shell.run("admin users get alicia").fails(1, "there is no user");
}

#[test]
fn a_changed_client_is_shown_in_a_few_lines_with_its_secret_on_top() {
    let (shell, _server) = started();
    let shown = shell.run("admin clients create --name Job --id job --kind service --set on_reuse=refuse").ok();
    let names: Vec<_> = shown.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(names.join(" "), "client_id client_secret name kind type profile grant_types rotation on_reuse more");
    assert!(shell.run("admin clients get job").ok().contains("grace_seconds"));
}

#[test]
fn an_address_keeps_the_other_attributes_and_is_unverified_once_it_changes() {
    let (shell, _server) = started();
    shell.admin(r#"users create ann --no-password --email a@example.com --set attributes={"name":"Ann"}"#);
    for (flags, address, verified) in [
        ("--role clerk", "a@example.com", false),
        ("--email-verified", "a@example.com", true),
        ("--email a@example.com", "a@example.com", true),
        ("--email b@example.com", "b@example.com", false),
        ("--email c@example.com --email-verified", "c@example.com", true),
        ("--email-verified=false", "c@example.com", false),
    ] {
        let expected = json!({"name": "Ann", "email": address, "email_verified": verified});
        assert_eq!(shell.admin(&format!("users update ann {flags}"))["attributes"], expected, "{flags}");
    }
    assert!(shell.run("admin users list").ok().contains(" c@example.com "));
    shell.run("admin users create bob --no-password --email-verified").fails(2, "give --email");
    shell.run("admin users update ann --email a@example.com,b@example.com").fails(2, "give one address");
}

#[test]
fn scopes() {
    let (shell, _server) = started();
    let name = "https://api.example/pay";
    shell.admin(&format!("scopes set {name} --privileged --attribute email"));
    shell.admin(&format!("scopes set {name} --description 'Move money'"));
    let scope = shell.admin(&format!("scopes get {name}"));
    let fields = ["privileged", "attributes", "description"].map(|name| &scope[name]);
    assert_eq!(json!(fields), json!([true, ["email"], "Move money"]));
    assert_eq!(column(&shell.admin("scopes list"), "name"), [name]);
    shell.admin(&format!("scopes delete {name}"));
    assert_eq!(shell.admin("scopes list"), json!([]));
}

#[tokio::test]
async fn sessions_and_revoke() {
    let (shell, server) = started();
    let alice = shell.admin("users create alice --no-password");
    let [first, second, other] = ["alice", "alice", "bob"]
        .map(|who| shell.admin(&format!("sessions create --client demo --subject {who} --scope read")));
    assert_eq!(column(&shell.admin("sessions list --subject alice"), "subject"), [text(&alice, "id"); 2]);

    let dry_run = shell.run("admin revoke --subject alice --dry-run").ok();
    assert_eq!(dry_run, "Would revoke 2 sessions. Nothing was changed.\n");
    server.refresh(text(&first, "refresh_token")).await.ok();
    assert_eq!(shell.admin("revoke --client demo --created-before 2001-01-01T00:00:00+02:00")["sessions"], 0);
    assert_eq!(shell.admin("revoke --client demo --created-after 2999-01-01T00:00:00Z")["sessions"], 0);
    assert_eq!(shell.admin("revoke --client unknown")["sessions"], 0);
    assert_eq!(
        shell.run(&format!("admin revoke --session {}", text(&first, "session_id"))).ok(),
        "Revoked 1 session.\n"
    );
    assert_eq!(shell.admin("revoke --subject alice")["sessions"], 1);
    server.refresh(text(&second, "refresh_token")).await.assert_error(400, "invalid_grant", "operator");
    assert_eq!(column(&shell.admin("sessions list --active"), "session_id"), [text(&other, "session_id")]);

    let shown = shell.run(&format!("admin sessions get {}", text(&first, "session_id"))).ok();
    let words = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("status revoked reason operator explanation The session was revoked"), "{shown}");
    assert!(words.contains("AT TYPE GENERATION BROWSER ADDRESS EXPLANATION"), "{shown}");
    assert!(words.ends_with("revoked 1 - - The session was revoked by an operator."), "{shown}");
}

#[tokio::test]
async fn lists_follow_paging() {
    let (shell, server) = started();
    let (http, token) = (http_client(), shell.read("tokenwheel-data/admin.token"));
    let body = json!({"client_id": "demo", "subject": "alice", "scope": "read"});
    let create = || Reply::to(http.post(format!("{}/admin/v1/sessions", server.url)).bearer_auth(&token).json(&body));
    let mut created = Vec::new();
    for _ in 0..11 {
        let replies = tokio::task::JoinSet::from_iter((0..100).map(|_| create())).join_all().await;
        created.extend(replies.iter().map(|reply| reply.text("session_id").to_owned()));
    }
    let mut listed = column(&shell.admin("sessions list"), "session_id");
    assert_eq!(column(&shell.admin("sessions list --limit 1001"), "session_id"), listed[..1001]);
    listed.sort();
    created.sort();
    assert_eq!(listed, created);
}

#[test]
fn users_text_cannot_drive_the_terminal() {
    let (shell, _server) = started();
    shell.admin(r#"users create eve --no-password --set attributes={"note":"\u001b[2J\u009b\u202e"}"#);
    assert_eq!(shell.admin("users get eve")["attributes"]["note"], "\u{1b}[2J\u{9b}\u{202e}");
    for line in ["admin users get eve", "admin users get eve --json"] {
        let shown = shell.run(line).ok();
        assert!(shown.is_ascii() && !shown.contains('\u{1b}') && shown.contains("202e"), "{shown}");
    }
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let (shell, _server) = started();
    let before = shell.admin("clients list");
    for (line, code, cause) in [
        ("users create alice", 2, "--password-stdin or --no-password"),
        ("users create alice hunter2", 2, "unexpected argument"),
        ("users create alice --password=hunter2", 2, "--password-stdin"),
        ("users create alice --no-password --set password=hunter2", 2, "use --password-stdin"),
        ("users create alice --password-stdin", 2, "not empty"),
        ("clients create --name A --set client_secret=hunter2", 2, "use --secret-stdin"),
        ("clients create --name A --set name=B", 2, "name is given twice"),
        ("clients create --name A --set scopes=[a]", 2, "not valid JSON"),
        ("clients create --name A --set colour=red", 1, "unknown field `colour`"),
        ("clients create --name A --rotation sometimes", 1, "rotation: unknown variant"),
        ("clients update demo", 2, "at least one field"),
        ("clients delete 'de\nmo'", 2, "control characters"),
        ("clients delete ..", 2, "cannot be '..'"),
        ("revoke --dry-run", 2, "required"),
        ("revoke --client demo --subject ''", 2, "a value is required"),
        ("revoke --created-after 2026-01-31", 2, "RFC 3339"),
    ] {
        shell.run(&format!("admin {line}")).fails(code, cause).hides("hunter2");
    }
    assert_eq!((shell.admin("clients list"), shell.admin("users list")), (before, json!([])));
}

#[test]
fn a_client_without_a_kind_is_told_what_it_misses() {
    let shell = Shell::new();
    let _server = shell.start(SERVE);
    let plain =
        shell.run("admin clients create --name Plain --id plain").fails(0, "update plain --rotation recoverable");
    assert!(plain.stderr.contains("lack openid"));
    let by_kind = shell.run("admin clients create --name App --kind native --redirect-uri http://127.0.0.1/back");
    assert!(by_kind.stderr.is_empty() && by_kind.ok().contains("recoverable"));
}
