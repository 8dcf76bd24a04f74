//! `tokenwheel admin import`, and what its tokens, users and clients can do afterwards.

mod columns;
mod exports;
mod keycloak;
mod restrictions;

use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, base64url, hex};
use tokenwheel_core::rights::Right;
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Browser, Reply, TestClient, TestServer, on_both_stores};

use crate::harness::{Ran, SERVE, Shell};

pub const HEADER: &str = "client_id,subject,scope,refresh_token";
/// Of "correct horse", made by libxcrypt and OpenSSL.
const BCRYPT: &str = "$2y$04$abcdefghijklmnopqrstuujydOTSfIH/d5oUHpsygqV5X9xJLQc6e";
const ARGON2: &str = "$argon2id$v=19$m=1024,t=2,p=2$MDEyMzQ1Njc4OWFiY2RlZg$gyAB513YsKkumS8py9dwwMvzgLeFFFEb+oaTMHycsgU";

on_both_stores!(
    move_to_a_new_server_and_old_refresh_tokens_keep_working,
    importing_again_revives_nothing,
    a_wallet_keeps_its_token_and_gets_no_privileged_scope,
    expires_at_bounds_only_the_first_use,
    a_bad_row_in_a_late_batch_stops_everything,
    an_interrupted_import_says_so_and_can_be_finished,
    imported_users_sign_in_with_their_old_passwords,
    imported_clients_keep_their_secrets,
);

/// A server with a clock that tests move, and the confidential client `app`.
pub struct Site {
    pub server: TestServer,
    pub app: TestClient,
    shell: Shell,
}

impl Site {
    pub async fn new(backend: Backend) -> Self {
        let (server, mut shell) = (TestServer::start(backend).await, Shell::new());
        shell.set("TOKENWHEEL_URL", &server.url).set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN);
        let app = server.client(json!({"client_id": "app", "scopes": ["read", "write"]})).await;
        Self { server, app, shell }
    }

    pub async fn import(&self, arguments: &str, file: impl AsRef<[u8]>) -> Ran {
        self.shell.write("file", file);
        let command = self.shell.command(&format!("admin import {arguments} file"));
        tokio::task::spawn_blocking(|| Ran::of(command, b"")).await.unwrap()
    }

    /// The counts `imported`, `existing`, `expired` and `duplicates`.
    pub async fn counts(&self, arguments: &str, file: impl AsRef<[u8]>) -> [u64; 4] {
        let summary = self.import(&format!("{arguments} --json"), file).await.ok();
        let summary: Value = serde_json::from_str(&summary).unwrap();
        ["imported", "existing", "expired", "duplicates"].map(|name| summary[name].as_u64().unwrap())
    }

    async fn get(&self, path: &str) -> Value {
        self.server.admin("GET", path, Value::Null).await.ok().json
    }

    /// With "correct horse" and with nothing else, before and after its hash has become our own.
    async fn assert_moved_in(&self, username: &str) {
        assert!(!self.signs_in(username, "wrong horse").await, "{username}");
        assert!(self.signs_in(username, "correct horse").await, "{username}");
        let stored =
            self.server.database.sql(&format!("SELECT password_hash FROM users WHERE username = '{username}'")).await;
        assert!(stored[0][0].contains("$argon2id$"), "{username}");
        assert!(self.signs_in(username, "correct horse").await, "{username}");
    }

    async fn post_form(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        Reply::to(self.server.http.post(format!("{}{path}", self.server.url)).form(form)).await
    }

    async fn signs_in(&self, username: &str, password: &str) -> bool {
        let page = Browser::new(&self.server).open("/sign-in").await.sign_in(username, password).await;
        page.reply.body.contains("Signed in as")
    }
}

/// Checks that the command succeeded, and has a line that ends with each of `endings`.
#[track_caller]
fn assert_reports(ran: Ran, endings: &[&str]) {
    let text = ran.stderr.clone() + &ran.ok();
    for ending in endings {
        assert!(text.lines().any(|line| line.ends_with(ending)), "no {ending:?} in {text}");
    }
}

fn many_tokens(count: usize) -> String {
    let rows: Vec<String> =
        (0..count).map(|number| format!("app,user-{number:05},read,old-token-{number}\n")).collect();
    format!("{HEADER}\n{}", rows.concat())
}

async fn move_to_a_new_server_and_old_refresh_tokens_keep_working(backend: Backend) {
    let (mut shell, database) = Shell::with_database(backend).await;
    let server = shell.start(SERVE);
    shell.set("TOKENWHEEL_URL", &server.url);
    shell.write("clients.csv", "client_id,type,scopes,rotation\ndemo,public,read write,single-use\n");
    assert_eq!(shell.run("admin import clients clients.csv").ok(), "Imported 1 client.\n");

    let tokens = ["plain-old-token", "old-token-in-hex", "old-token-in-base64"];
    let digests = tokens.map(|token| Digest::sha256(token.as_bytes()).0);
    let (plain, in_hex, in_base64) = (tokens[0], hex(&digests[1]).to_uppercase(), base64(digests[2]));
    let rows = format!("demo,ann,read,{plain},\ndemo,ann,read,,{in_hex}\ndemo,bob,read,,{in_base64}");
    shell.write("tokens.csv", format!("{HEADER},refresh_token_sha256\n{rows}"));
    let before = database.dump().await;
    assert_eq!(shell.run("admin import tokens tokens.csv --dry-run").ok(), "Would import 3 tokens.\n");
    assert_eq!(database.dump().await, before);
    assert_eq!(shell.run("admin import tokens tokens.csv").ok(), "Imported 3 tokens.\n");
    assert_eq!(database.count("users").await, 2);

    let stored = database.dump().await;
    for (token, digest) in tokens.into_iter().zip(digests) {
        assert!(!stored.contains(token) && !stored.contains(&hex(&digest[..8])));
        for not_the_token in [hex(&digest), base64url(digest)] {
            server.refresh(&not_the_token).await.assert_error(400, "invalid_grant", "not one that this server issued");
        }
        let first = server.refresh(token).await.ok();
        assert!(first.refresh_token().starts_with("tw_rt_") && first.text("scope") == "read");
        let second = server.refresh(first.refresh_token()).await.ok();
        server.refresh(token).await.assert_error(400, "invalid_grant", "reused");
        server.refresh(second.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
    }
}

async fn importing_again_revives_nothing(backend: Backend) {
    let site = Site::new(backend).await;
    let (app, database) = (&site.app, &site.server.database);
    let file = format!("{HEADER}\napp,ann,read,old-1\napp,bob,write,old-2\napp,ann,read,old-1\n");
    assert_eq!(site.counts("tokens", &file).await, [2, 0, 0, 1]);
    assert_eq!(app.introspect("old-2").await.text("sub"), "bob");
    let other = site.server.client(json!({"client_id": "other"})).await;
    other.refresh("old-1").await.assert_error(400, "invalid_grant", "another client");
    assert!(!other.is_active("old-1").await);

    app.revoke("old-1").await.ok();
    assert_eq!(site.counts("tokens", &file).await, [0, 2, 0, 1]);
    app.refresh("old-1").await.assert_error(400, "invalid_grant", "logged out");
    let (first, retry) = (app.refresh("old-2").await.ok(), app.refresh("old-2").await.ok());
    assert_eq!(first.refresh_token(), retry.refresh_token());

    // As the sweeper does in time.
    database.sql("DELETE FROM sessions").await;
    assert_eq!(site.counts("tokens", &file).await, [0, 2, 0, 1]);
    app.refresh("old-1").await.assert_error(400, "invalid_grant", "no longer exists");
    site.import("tokens", format!("{HEADER}\napp,eve,read,old-1"))
        .await
        .fails(1, "line 2: this token was imported before");
    assert_eq!(database.count("sessions").await, 0);

    database.sql("DROP TABLE imported_tokens").await;
    for reply in [app.refresh("old-2").await, app.revoke("old-2").await, app.introspect("old-2").await] {
        assert_eq!(reply.status, 503, "{}", reply.body);
    }
}

async fn a_wallet_keeps_its_token_and_gets_no_privileged_scope(backend: Backend) {
    let site = Site::new(backend).await;
    site.server.client(json!({"client_id": "snap", "profile": "metamask", "scopes": ["read", "approve"]})).await;
    site.server.admin("PUT", "/scopes/approve", json!({"privileged": true})).await.ok();
    site.import("tokens", format!("{HEADER}\nsnap,ann,read approve,old-1")).await.ok();
    for _ in 0..2 {
        let reply =
            site.post_form("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", "old-1")]).await;
        assert_eq!((reply.refresh_token(), reply.text("scope")), ("old-1", "read"));
    }
    assert_eq!(site.server.database.sql("SELECT scope FROM sessions").await, [["read"]]);
    site.post_form("/oauth/revoke", &[("token", "old-1")]).await.ok();
    let reply = site.post_form("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", "old-1")]).await;
    reply.assert_error(400, "invalid_grant", "logged out");
}

async fn expires_at_bounds_only_the_first_use(backend: Backend) {
    let site = Site::new(backend).await;
    let now = site.server.clock.now();
    let soon = now.plus_seconds(100);
    let rows = format!("app,ann,read,gone,{now}\napp,ann,read,used,{soon}\napp,ann,read,late,{soon}");
    assert_eq!(site.counts("tokens", format!("{HEADER},expires_at\n{rows}")).await, [2, 0, 1, 0]);
    site.app.refresh("gone").await.assert_error(400, "invalid_grant", "");
    let used = site.app.refresh("used").await.ok();

    site.server.admin("PATCH", "/clients/app", json!({"refresh_idle_ttl": null})).await.ok();
    assert!(site.app.is_active("late").await);
    site.server.clock.advance(100);
    site.app.refresh("late").await.assert_error(400, "invalid_grant", "");
    site.app.refresh(used.refresh_token()).await.ok();
}

async fn a_bad_row_in_a_late_batch_stops_everything(backend: Backend) {
    let site = Site::new(backend).await;
    let file = many_tokens(4100);
    let ran = site.import("tokens", format!("{file}app,zed,admin,old-x\napp,zoe,read,old-token-0\n")).await;
    ran.fails(1, "line 4102: scope holds a name").fails(1, "line 4103: line 2 has the same token").hides("old-token-0");
    assert_eq!((site.server.database.count("sessions").await, site.server.database.count("users").await), (0, 0));

    assert_eq!(site.counts("tokens", &file).await, [4100, 0, 0, 0]);
    site.app.refresh("old-token-4099").await.ok();
    let log = site.server.admin("GET", "/audit-log?action=import_tokens", Value::Null).await.json;
    assert_eq!((&log["items"][0]["detail"], &log["items"][1]), (&json!({"imported": 4100}), &Value::Null));
}

async fn an_interrupted_import_says_so_and_can_be_finished(backend: Backend) {
    let site = Site::new(backend).await;
    let (file, database) = (many_tokens(4002), &site.server.database);
    // Makes the database refuse the second batch.
    database.sql("CREATE UNIQUE INDEX fault ON sessions (client_id) WHERE subject >= 'user-04000'").await;
    let ran = site.import("tokens", &file).await;
    assert!(ran.code != Some(0) && ran.stderr.contains("Run the same command again"), "{ran:?}");
    assert_eq!((database.count("sessions").await, database.count("users").await), (4000, 4000));
    database.sql("DROP INDEX fault").await;
    assert_eq!(site.counts("tokens", &file).await, [2, 4000, 0, 0]);
}

async fn imported_users_sign_in_with_their_old_passwords(backend: Backend) {
    let site = Site::new(backend).await;
    site.import("tokens", format!("{HEADER}\napp,1,read,old-1")).await.ok();
    let file = format!("id,username,password_hash,disabled\n1,ann,{BCRYPT},no\n2,bob,\"{ARGON2}\",FALSE\n,cy,,yes\n");
    assert_eq!(site.counts("users --dry-run", &file).await, [3, 0, 0, 0]);
    assert_eq!(site.counts("users", &file).await, [3, 0, 0, 0]);
    for username in ["ann", "bob"] {
        assert!(site.signs_in(username, "correct horse").await && !site.signs_in(username, "wrong horse").await);
    }
    site.app.refresh("old-1").await.ok();

    site.server.admin("PATCH", "/users/1", json!({"password": "a newer password"})).await.ok();
    assert_eq!(site.counts("users", &file).await, [0, 3, 0, 0]);
    assert!(!site.signs_in("ann", "correct horse").await);

    for (username, hash, cause) in [
        ("dee", BCRYPT.replace("$04$", "$31$"), "bcrypt cost"),
        ("dee", ARGON2.replace("m=1024", "m=4194304"), "costs too much"),
        ("dee", ARGON2.replace("t=2", "t=100000"), "costs too much"),
        ("dee", "a plain password".to_owned(), "not a whole argon2 or bcrypt hash"),
        ("ANN", BCRYPT.to_owned(), "username belongs to a user with another id"),
    ] {
        let rows =
            [json!({"id": 8, "username": "good"}), json!({"id": 9, "username": username, "password_hash": hash})];
        site.import("users", format!("{}\n{}", rows[0], rows[1]))
            .await
            .fails(1, "line 2: ")
            .fails(1, cause)
            .hides(&hash);
    }
    assert_eq!(site.server.database.count("users").await, 3);

    for unclear in ["Domain Admins", "\"sales, europe\"", "\"cn=a,dc=b\"", "a|b"] {
        site.import("users", format!("id,username,groups\n4,dee,{unclear}")).await.fails(1, "write it as JSON");
    }
    site.import("users", "id,username,groups\n4,dee,a b\n5,eve,\"[\"\"Domain Admins\"\"]\"").await.ok();
    for (path, groups) in [("/users/4", json!(["a", "b"])), ("/users/5", json!(["Domain Admins"]))] {
        assert_eq!(site.server.admin("GET", path, Value::Null).await.json["groups"], groups);
    }
}

async fn imported_clients_keep_their_secrets(backend: Backend) {
    let site = Site::new(backend).await;
    let header = "client_id,client_secret,grant_types,access_token_ttl,type";
    let file = format!("{header}\nbatch,old-secret,client_credentials,60,\napp,taken-over,client_credentials,60,\n");
    for (row, cause) in
        [("new,,,,a-shifted-secret", "line 4: type: unknown variant"), ("new,,,,", "needs a client_secret")]
    {
        site.import("clients", format!("{file}{row}")).await.fails(1, cause).hides("a-shifted-secret");
    }
    assert_eq!(site.counts("clients", &file).await, [1, 1, 0, 0]);
    for (id, secret, status) in [("batch", "old-secret", 200), ("app", "taken-over", 401)] {
        let form = [("grant_type", "client_credentials"), ("client_id", id), ("client_secret", secret)];
        assert_eq!(site.post_form("/oauth/token", &form).await.status, status);
    }
    assert_eq!(site.server.admin("GET", "/clients/batch", Value::Null).await.json["access_token_ttl"], 60);
    assert!(!site.server.database.dump().await.contains("old-secret"));
}

#[tokio::test]
async fn importing_needs_every_right() {
    let mut site = Site::new(Backend::Sqlite).await;
    let limited = json!({"name": "host", "rights": [Right::CreateSessions, Right::WriteUsers, Right::WriteClients]});
    let token = site.server.admin("POST", "/admin-tokens", limited).await.ok();
    site.shell.set("TOKENWHEEL_ADMIN_TOKEN", token.text("token"));
    site.import("tokens", many_tokens(1)).await.fails(1, "lacks the right \"all\"");
}
