//! The commands that destroy: their dry runs, and what they say.

use serde_json::json;

use crate::admin::started;
use crate::harness::text;

#[tokio::test]
async fn a_deletion_counts_the_sessions_that_it_ends() {
    let (shell, server) = started();
    shell.admin("users create alice --id a1 --no-password");
    let sessions = ["alice", "alice", "bob", "carl", "dora"]
        .map(|who| shell.admin(&format!("sessions create --client demo --subject {who} --scope read")));
    for (line, what, count, session) in [
        ("users delete alice", "the user alice (a1)", "2 sessions", 0),
        ("users disconnect bob demo", "the connection of the user bob to the client demo", "1 session", 2),
        ("clients delete demo", "the client demo", "2 sessions", 3),
    ] {
        let dry_run = format!("admin {line} --dry-run");
        assert_eq!(shell.run(&dry_run).ok(), format!("Would delete {what}, and end {count}. Nothing was changed.\n"));
        server.refresh(text(&sessions[session], "refresh_token")).await.ok();
        assert_eq!(shell.run(&format!("admin {line}")).ok(), format!("Deleted {what}, and ended {count}.\n"));
        assert_eq!(shell.run(&dry_run).code, Some(1));
    }
    assert_eq!(shell.admin("sessions list --active"), json!([]));
    assert_eq!(
        shell.admin("users delete bob --dry-run"),
        json!({"would_delete": "bob", "dry_run": true, "sessions": 0})
    );
    assert_eq!(shell.admin("users delete bob"), json!({"deleted": "bob"}));
}

#[test]
fn every_dry_run_changes_nothing_and_fails_where_the_command_would() {
    let (shell, server) = started();
    let provider = "admin providers create hub --issuer https://github.com --client-id x --disabled --secret-stdin";
    shell.run_with_input(provider, b"a secret").ok();
    for line in [
        "users create ann --no-password",
        "clients create --name Job --id job --kind service",
        "operators add ann",
        "owners add demo ann",
        "scopes set read --description Read",
        "admin-tokens create ci --right users:read,clients:read",
        "providers link hub ann --upstream-subject 7",
    ] {
        shell.admin(line);
    }
    let id_of = |line| text(&shell.admin(line), "id").to_owned();
    let signing_key = text(&shell.admin("signing-keys list")[0], "id").to_owned();
    for (line, id) in [
        ("clients new-secret @", "job"),
        ("operators remove @", "ann"),
        ("owners remove demo @", "ann"),
        ("scopes delete @", "read"),
        ("admin-tokens delete @", "ci"),
        ("providers unlink @ ann", "hub"),
        ("providers delete @", "hub"),
        ("app-keys delete demo @", &id_of("app-keys create demo")),
        ("signing-keys withdraw @", &signing_key),
    ] {
        let (real, typo) = (format!("admin {}", line.replace('@', id)), format!("admin {}", line.replace('@', "typo")));
        let log = shell.admin("audit-log");
        let foreseen = shell.run(&format!("{real} --dry-run")).ok();
        assert!(foreseen.starts_with("Would ") && foreseen.contains(id), "{foreseen}");
        shell.run(&format!("{typo} --dry-run")).fails(1, "typo");
        shell.run(&typo).fails(1, "typo");
        assert_eq!(shell.admin("audit-log"), log, "{line}");
        shell.run(&real).ok();
        assert_ne!(shell.admin("audit-log"), log, "{line}");
    }
    let webhook = id_of(&format!("webhooks create {}/hook", server.url));
    assert_eq!(shell.admin(&format!("webhooks delete {webhook} --dry-run"))["would_delete"], webhook);
    assert_eq!(shell.admin(&format!("webhooks delete {webhook}")), json!({"deleted": webhook}));
}

#[test]
fn a_token_that_may_delete_but_not_count_still_deletes() {
    let (mut shell, _server) = started();
    let token = shell.admin("admin-tokens create ci --right clients:write");
    let said = shell.set("TOKENWHEEL_ADMIN_TOKEN", text(&token, "token")).run("admin clients delete demo").ok();
    assert_eq!(said, "Deleted the client demo, and ended any sessions. They could not be counted.\n");
}

#[test]
fn a_revocation_that_matches_nothing_says_so_and_names_a_typo() {
    let (shell, _server) = started();
    let ran = shell.run("admin revoke --client demo --subject alicr").fails(0, r#"there is no user "alicr""#);
    assert_eq!((ran.stdout.as_str(), ran.stderr.lines().count()), ("No live session matched.\n", 1));
    assert_eq!(shell.admin("revoke --subject alicr"), json!({"sessions": 0, "dry_run": false}));
}

#[test]
fn a_dry_run_ends_as_the_command_would_where_there_is_nothing_to_replace() {
    let (shell, _server) = started();
    shell.admin("clients create --name Keys --id keys --kind service --set jwks_uri=https://keys.example/jwks");
    shell.admin("clients create --name Bank --id bank --profile cardsavr");
    shell.admin("users create ann --no-password");
    for dry_run in ["--dry-run", ""] {
        shell.run(&format!("admin clients new-secret keys {dry_run}")).fails(1, "cannot have a client_secret");
        shell.run(&format!("admin clients new-secret bank --overlap 1h {dry_run}")).fails(1, "cannot overlap");
        shell.run(&format!("admin clients new-secret bank {dry_run}")).ok();
        assert!(shell.run(&format!("admin users remove-totp ann {dry_run}")).ok().starts_with("Nothing matched"));
    }
}
