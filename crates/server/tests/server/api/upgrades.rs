//! What this version writes for the first release to read, and what it does with a newer version's rows.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, Nonce, UnboundKey};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, base64url, from_any_base64, from_base64url, hex};
use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_server::Settings;
use tokenwheel_store::{Restore, Store};
use tokenwheel_testkit::{Backend, Browser, Reply, TestClient, TestServer, on_both_stores};

use crate::api::{AS_ITSELF, each, logged_in};

on_both_stores!(
    what_uses_nothing_new_is_stored_as_the_first_release_stored_it,
    only_the_first_releases_kinds_of_key_are_written_unasked,
    an_unreadable_client_fails_alone_and_is_left_as_it_is,
    an_unreadable_client_can_be_revoked_and_deleted,
    an_unreadable_client_keeps_its_app_key_requirement,
    an_unreadable_scope_fails_only_the_requests_that_need_it,
    an_unreadable_scope_can_be_replaced_or_deleted_but_not_patched,
    start_up_leaves_alone_what_it_cannot_read_of_self_registered_clients,
    unreadable_branding_gives_the_default_look,
    an_unreadable_session_fails_alone_in_its_batch,
    lists_go_on_without_their_unreadable_rows,
    an_unreadable_feed_entry_makes_verifiers_ask,
    a_code_with_an_unknown_safeguard_is_not_exchanged,
    a_key_of_an_unknown_kind_logs_nobody_out_and_is_never_lost,
    a_restore_keeps_unreadable_rows_as_they_are,
);

const CALLBACK: &str = "https://app.example/callback";
pub(super) const NEWER: &str = "a_newer_safeguard";

/// The JSON in one column. `row` is a table and a condition.
async fn stored(server: &TestServer, column: &str, row: &str) -> Value {
    serde_json::from_str(&server.database.sql(&format!("SELECT {column} FROM {row}")).await[0][0]).unwrap()
}

/// Sets fields in a JSON column as a newer version would, and gives what is stored then.
pub(super) async fn plant(server: &TestServer, column: &str, row: &str, fields: Value) -> Value {
    let mut value = stored(server, column, row).await;
    value.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    let (table, condition) = row.split_once(' ').unwrap_or((row, ""));
    server.database.sql(&format!("UPDATE {table} SET {column} = '{value}' {condition}")).await;
    value
}

pub(super) fn client_row(id: &str) -> String {
    format!("clients WHERE id = '{id}'")
}

async fn plant_scope(server: &TestServer, name: &str) -> Value {
    server.admin("PUT", &format!("/scopes/{name}"), json!({"user_kind": "person"})).await.ok();
    plant(server, "definition", &format!("scopes WHERE name = '{name}'"), json!({NEWER: true})).await
}

async fn get(server: &TestServer, path: &str) -> Reply {
    server.admin("GET", path, Value::Null).await
}

pub(super) async fn feed(server: &TestServer) -> Value {
    let api = server.client(json!({"resource_server": true})).await;
    Reply::to(api.form("/oauth/revocations", &[])).await.ok().json
}

async fn check(server: &TestServer, token: &str) -> Reply {
    Reply::to(server.request(Method::GET, "/oauth/check").bearer_auth(token)).await
}

pub(super) async fn signed_in(server: &TestServer) -> Browser {
    server.admin("PATCH", "/users/ann", json!({"username": "ann", "password": "correct horse"})).await.ok();
    let browser = Browser::new(server);
    browser.open("/account").await.sign_in("ann", "correct horse").await;
    browser
}

fn login<'a>(app: &'a TestClient, scope: &'a str) -> [(&'a str, &'a str); 4] {
    [("response_type", "code"), ("client_id", &app.id), ("redirect_uri", CALLBACK), ("scope", scope)]
}

#[track_caller]
pub(super) fn assert_our_trouble(replies: &[Reply]) {
    for (index, reply) in replies.iter().enumerate() {
        assert_eq!((reply.status, reply.header("retry-after")), (503, "1"), "request {index}: {}", reply.body);
    }
}

/// Never change these values: running nodes refuse a field or a value that they do not know.
async fn what_uses_nothing_new_is_stored_as_the_first_release_stored_it(backend: Backend) {
    let server = TestServer::start(backend).await;
    let scope = json!({
        "description": null, "user_kind": null, "required": false, "privileged": false, "attributes": [],
        "verification": {"name": "id", "details_scope": "read"},
    });
    let custodian =
        json!({"type": "ECA3", "environment": "bank", "display_name": "Bank", "api_url": "https://bank.example"});
    let client: Value = serde_json::from_str(
        r#"{"name": "Test app", "type": "confidential", "profile": "standard", "registration": "operator",
        "disabled": false, "redirect_uris": [], "post_logout_redirect_uris": [], "jwks": null, "jwks_uri": null,
        "scopes": ["read", "write"], "default_scopes": [], "added_scopes": [], "allow_privileged": false,
        "wallet": false, "custodian": null, "user_tokens": false, "reference_ttl": 300, "audiences": [],
        "grant_types": ["authorization_code", "refresh_token"], "handoff_ttl": 180, "handoff_from": [],
        "exchange_from": [], "resource_server": false, "consent": "remember", "login_url": null,
        "allow_sign_up": false, "rotation": "grace", "grace_seconds": 60, "attempt_keys": true, "on_reuse": "revoke",
        "on_permission_change": "narrow", "access_token_format": "jwt", "access_token_alg": "ES256",
        "id_token_alg": "RS256", "access_token_ttl": 900, "refresh_idle_ttl": 2592000, "refresh_max_ttl": null,
        "access_token_margin": 0, "require_app_key": false, "forbid_never_issued_tokens": false,
        "require_state": false, "require_pkce": false, "require_pushed_requests": false, "require_dpop": false,
        "require_dpop_nonce": false, "require_basic_to_refresh": false, "client_id_optional": false,
        "credentials_in_url": false, "comma_separated_scopes": false, "redirect_uri_at_exchange": "exact"}"#,
    )
    .unwrap();
    let app = server.client(json!({})).await;
    assert_eq!(stored(&server, "settings", &client_row(&app.id)).await, client);

    let nested = json!({"profile": "metamask", "custodian": custodian, "scope_defaults": {"write": scope}});
    let settings = stored(&server, "settings", &client_row(&server.client(nested).await.id)).await;
    assert_eq!([&settings["custodian"], &settings["scope_defaults"]["write"]], [&custodian, &scope]);
    for profile in ["cardsavr", "fractal", "metamask", "omc", "zaikio"] {
        let app = server.client(json!({"profile": profile})).await;
        for name in stored(&server, "settings", &client_row(&app.id)).await.as_object().unwrap().keys() {
            let costs_an_upgrade_step = profile == "fractal" && name == "compact_access_tokens";
            assert!(
                client.get(name).is_some() || name == "scope_defaults" || costs_an_upgrade_step,
                "the profile {profile} sets {name}"
            );
        }
    }

    server.admin("PUT", "/scopes/write", json!({"verification": scope["verification"]})).await.ok();
    assert_eq!(stored(&server, "definition", "scopes").await, scope);
    server.admin("PUT", "/branding", json!({})).await.ok();
    let branding = json!({"name": null, "accent_color": null, "background_color": null, "logo": null});
    assert_eq!(stored(&server, "settings", "branding").await, branding);
}

async fn only_the_first_releases_kinds_of_key_are_written_unasked(backend: Backend) {
    let server = TestServer::start(backend).await;
    let kinds = async |state: &str| {
        let mut kinds = server.database.sql(&format!("SELECT purpose FROM keys WHERE {state}")).await.concat();
        kinds.sort();
        kinds.join(" ")
    };
    let all = "ed_dsa es256 fingerprint hs256 opaque_token refresh_token rs256 stored_secret";
    assert_eq!(kinds("TRUE").await, all);
    server.admin("POST", "/signing-key-rotations", json!({})).await.ok();
    assert_eq!(kinds("state <> 'current'").await, "ed_dsa es256 rs256");
    server.clock.advance(3600);
    server.server.store().advance_signing_keys(None, server.clock.now()).await.unwrap();
    assert_eq!([kinds("state = 'current'").await, kinds("state = 'retired'").await], [all, "ed_dsa es256 rs256"]);
}

async fn an_unreadable_client_fails_alone_and_is_left_as_it_is(backend: Backend) {
    let (mut server, other, mut others) = logged_in(backend, json!({"name": "Other app"})).await;
    let api = server.client(json!({"resource_server": true})).await;
    let browser = signed_in(&server).await;
    for newer in [
        json!({NEWER: true}),
        json!({"rotation": "newer"}),
        json!({"profile": "newer"}),
        json!({"scope_defaults": {"read": {NEWER: true}}}),
    ] {
        let app = server.client(json!({"rotation": "single-use", "redirect_uris": [CALLBACK]})).await;
        let (tokens, row, path) =
            (server.mint(&app, "ann", "read").await, client_row(&app.id), format!("/clients/{}", app.id));
        let before = stored(&server, "settings", &row).await;
        let planted = plant(&server, "settings", &row, newer).await;
        server.restart().await;

        assert_our_trouble(&[
            app.refresh(tokens.refresh_token()).await,
            app.revoke(tokens.refresh_token()).await,
            api.introspect(tokens.access_token()).await,
            check(&server, tokens.access_token()).await,
            browser.authorize(&login(&app, "read")).await.reply,
            server.admin("POST", "/sessions", json!({"client_id": app.id, "subject": "ann"})).await,
            server.admin("PATCH", &path, json!({"name": "Stripped"})).await,
            server.admin("POST", &format!("{path}/secret"), json!({})).await,
        ]);
        let named = get(&server, &path).await;
        named.assert_problem(503, &format!("the row \"{}\" of the table clients", app.id));
        assert!(!named.body.contains("try again"), "{}", named.body);
        assert_eq!(stored(&server, "settings", &row).await, planted);

        server.get("/health/ready").await.ok();
        others = other.refresh(others.refresh_token()).await.ok();
        browser.open("/account").await.assert_shows(200, "Other app");

        server.database.sql(&format!("UPDATE clients SET settings = '{before}' WHERE id = '{}'", app.id)).await;
        app.refresh(tokens.refresh_token()).await.ok();
    }
}

async fn an_unreadable_client_can_be_revoked_and_deleted(backend: Backend) {
    let (mut server, app, tokens) = logged_in(backend, json!({})).await;
    plant(&server, "settings", &client_row(&app.id), json!({NEWER: true})).await;
    server.restart().await;
    server.admin("POST", "/revocations", json!({"client_id": app.id})).await.ok();
    assert_eq!(server.session(&tokens).await["status"], "revoked");
    server.admin("DELETE", &format!("/clients/{}", app.id), Value::Null).await.ok();
    let again = server.client(json!({"client_id": app.id})).await;
    assert!(!again.is_active(tokens.access_token()).await);
}

async fn an_unreadable_client_keeps_its_app_key_requirement(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    let mut keys = Vec::new();
    for id in ["newer", "plain"] {
        server.client(json!({"client_id": id, "require_app_key": true})).await;
        let key = json!({"environment": Settings::default().environment});
        keys.push(server.admin("POST", &format!("/clients/{id}/app-keys"), key).await.ok());
    }
    for id in ["damaged", "keyless", "stricter"] {
        server.client(json!({"client_id": id})).await;
    }
    for id in ["newer", "keyless"] {
        plant(&server, "settings", &client_row(id), json!({NEWER: true})).await;
    }
    plant(&server, "settings", &client_row("stricter"), json!({"require_app_key": "signed"})).await;
    server.database.sql("UPDATE clients SET settings = '{' WHERE id = 'damaged'").await;
    server.restart().await;

    let listed = &feed(&server).await["app_keys"]["clients"];
    for id in ["newer", "plain", "damaged", "stricter"] {
        assert_eq!(listed[id]["require_app_key"], true, "{id}: {listed}");
    }
    assert_eq!((&listed["newer"]["disabled"], &listed["keyless"]), (&json!(false), &Value::Null));
    assert_eq!(listed["newer"]["sha256"].as_array().unwrap().len(), 1);

    let with_key = async |key: &Reply| {
        let request = server.request(Method::GET, "/oauth/check?app_key=only");
        Reply::to(request.header(Settings::default().app_key_header.as_str(), key.text("key"))).await
    };
    assert_our_trouble(&[with_key(&keys[0]).await]);
    with_key(&keys[1]).await.ok();
}

async fn an_unreadable_scope_fails_only_the_requests_that_need_it(backend: Backend) {
    let fields = json!({
        "rotation": "single-use", "allow_privileged": true, "consent": "skip", "redirect_uris": [CALLBACK],
        "scopes": ["read", "write", "verified"],
        "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
    });
    let (mut server, app, wide) = logged_in(backend, fields).await;
    let (narrow, browser) = (server.mint(&app, "ann", "read").await, signed_in(&server).await);
    let code = browser.authorize(&login(&app, "read write")).await.code();
    let exchange = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let verified = json!({"verification": {"name": "id", "details_scope": "write"}});
    server.admin("PUT", "/scopes/verified", verified).await.ok();
    plant_scope(&server, "write").await;
    server.restart().await;

    let mint =
        |scope: &str| server.admin("POST", "/sessions", json!({"client_id": app.id, "subject": "ann", "scope": scope}));
    assert_our_trouble(&[
        app.refresh(wide.refresh_token()).await,
        app.introspect(wide.refresh_token()).await,
        app.introspect(wide.access_token()).await,
        check(&server, wide.access_token()).await,
        app.token(&exchange).await,
        app.token(&[AS_ITSELF[0], ("scope", "write")]).await,
        browser.authorize(&login(&app, "read write")).await.reply,
        mint("read write").await,
        mint("verified").await,
        server.admin("POST", "/clients", json!({"name": "New", "scopes": ["write"], "allow_privileged": true})).await,
    ]);

    server.get("/health/ready").await.ok();
    assert!(app.is_active(app.refresh(narrow.refresh_token()).await.ok().access_token()).await);
    app.token(&[AS_ITSELF[0], ("scope", "read")]).await.ok();
    browser.authorize(&login(&app, "read")).await.code();
    browser.open("/account").await.assert_shows(200, "Test app");
    let api = server.client(json!({"resource_server": true, "scopes": []})).await;
    let restricted = &Reply::to(api.form("/oauth/revocations", &[])).await.ok().json["restricted_scopes"];
    assert_eq!(restricted["write"], json!({"privileged": true, "user_kind": "person"}));

    // Nothing was spent or narrowed meanwhile.
    server.admin("PUT", "/scopes/write", json!({})).await.ok();
    assert_eq!(app.refresh(wide.refresh_token()).await.ok().text("scope"), "read write");
    assert_eq!(app.token(&exchange).await.ok().text("scope"), "read write");
}

async fn an_unreadable_scope_can_be_replaced_or_deleted_but_not_patched(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    server.admin("PUT", "/scopes/read", json!({})).await.ok();
    plant_scope(&server, "pay").await;
    let planted = plant_scope(&server, "write").await;
    server.restart().await;

    get(&server, "/scopes/write").await.assert_problem(503, "the row \"write\" of the table scopes");
    assert_our_trouble(&[server.admin("PATCH", "/scopes/write", json!({"required": true})).await]);
    assert_eq!(stored(&server, "definition", "scopes WHERE name = 'write'").await, planted);
    assert_eq!(each(&get(&server, "/scopes").await.ok().json["items"], "name"), ["read"]);

    server.admin("PUT", "/scopes/write", json!({"required": true})).await.ok();
    server.admin("DELETE", "/scopes/pay", Value::Null).await.ok();
    assert_eq!(each(&get(&server, "/scopes").await.ok().json["items"], "name"), ["read", "write"]);
    assert_eq!(server.database.count("scopes").await, 2);
}

async fn start_up_leaves_alone_what_it_cannot_read_of_self_registered_clients(backend: Backend) {
    let allowing = |scopes: &str| {
        let mut settings = Settings { listen: ([127, 0, 0, 1], 0).into(), ..Settings::default() };
        settings.registration.dynamic = true;
        settings.registration.scopes = ScopeSet::parse(scopes).unwrap();
        settings
    };
    let server = TestServer::start_with(backend, |settings| *settings = allowing("read write")).await;
    let register = async || {
        let metadata = json!({"redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none"});
        client_row(
            Reply::to(server.request(Method::POST, "/oauth/register").json(&metadata)).await.ok().text("client_id"),
        )
    };
    let (newer, plain) = (register().await, register().await);
    let planted = plant(&server, "settings", &newer, json!({NEWER: true})).await;
    plant_scope(&server, "write").await;
    plant_scope(&server, "pay").await;
    server.server.shutdown().await;

    let server = TestServer::start_on(server.database.clone(), allowing("write pay list"), server.clock.clone()).await;
    assert_eq!(stored(&server, "settings", &newer).await, planted);
    assert_eq!(stored(&server, "settings", &plain).await["scopes"], json!(["write", "list"]));
    server.clock.advance(2 * 24 * 60 * 60);
    server.server.store().sweep_registrations(server.clock.now()).await.unwrap();
    assert_eq!(server.database.count("clients").await, 0);
}

async fn unreadable_branding_gives_the_default_look(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    plant(&server, "settings", "branding", json!({"name": "Acme", "font": "serif"})).await;
    server.restart().await;
    assert!(!server.get("/sign-in").await.ok().body.contains("Acme"));
    // Whoever edited the default and saved it would strip the row.
    get(&server, "/branding").await.assert_problem(503, "the table branding");
    server.admin("PUT", "/branding", json!({"name": "Acme"})).await.ok();
    Browser::new(&server).open("/sign-in").await.assert_shows(200, "Acme");
}

async fn an_unreadable_session_fails_alone_in_its_batch(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({})).await;
    let mut sessions = Vec::new();
    for subject in ["ann", "ended", "ann", "robot"].repeat(8) {
        sessions.push((subject, server.mint(&app, subject, "read").await));
    }
    server.database.sql("UPDATE sessions SET revoked_at = 1, revoked_reason = 'newer' WHERE subject = 'ended'").await;
    server.database.sql("UPDATE users SET kind = 'newer' WHERE id = 'robot'").await;

    let refreshes = join_all(sessions.iter().map(|(_, tokens)| app.refresh(tokens.refresh_token()))).await;
    let lookups = join_all(sessions.iter().map(|(_, tokens)| app.introspect(tokens.access_token()))).await;
    for replies in [refreshes, lookups] {
        assert_eq!(replies.iter().map(|reply| reply.status).collect::<Vec<_>>(), [200, 503].repeat(16));
    }
    let robot = json!({"session_id": sessions[3].1.text("session_id")});
    server.admin("POST", "/revocations", robot).await.ok();
    assert_eq!(server.database.count("sessions WHERE subject = 'robot' AND revoked_at IS NOT NULL").await, 1);
}

async fn lists_go_on_without_their_unreadable_rows(backend: Backend) {
    let server = TestServer::start(backend).await;
    let (mut tokens, mut sessions) = (Vec::new(), Vec::new());
    for id in ["a", "b", "c", "d", "e", "f"] {
        let app = server.client(json!({"client_id": id})).await;
        sessions.push(server.mint(&app, id, "read").await);
        tokens.push(server.admin("POST", "/admin-tokens", json!({"name": id, "rights": ["all"]})).await.ok());
        server
            .admin("POST", "/webhooks", json!({"url": format!("https://{id}.example/"), "events": ["reuse"]}))
            .await
            .ok();
        server.clock.advance(1);
    }
    for statement in [
        "UPDATE clients SET settings = '{' WHERE id IN ('b', 'c', 'd')",
        "UPDATE users SET kind = 'newer', username = id, username_key = id WHERE id IN ('b', 'c', 'd')",
        "UPDATE sessions SET revoked_at = 1, revoked_reason = 'newer' WHERE subject IN ('b', 'c', 'd')",
        r#"UPDATE admin_tokens SET rights = '["all","newer"]' WHERE name IN ('b', 'c', 'd')"#,
        r#"UPDATE webhooks SET events = '["newer"]' WHERE url > 'https://b' AND url < 'https://e'"#,
        "UPDATE audit_log SET detail = '{' WHERE target IN ('b', 'c', 'd')",
        "INSERT INTO session_events SELECT id, 0, 0, 0, 'newer', 0, NULL FROM sessions",
    ] {
        server.database.sql(statement).await;
    }

    for (list, member, expected) in [
        ("/clients?", "client_id", "a e f"),
        ("/users?", "id", "a e f"),
        ("/sessions?", "subject", "f e a"),
        ("/admin-tokens?", "name", "a e f"),
        ("/audit-log?action=create_client&", "target", "f e a"),
    ] {
        let (mut found, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let page = get(&server, &format!("{list}limit=1&cursor={after}")).await.ok().json;
            found.extend(each(&page["items"], member).into_iter().map(str::to_owned));
            cursor = page["next_cursor"].as_str().map(str::to_owned);
        }
        assert_eq!(found.join(" "), expected, "{list}");
    }
    assert_eq!(each(&get(&server, "/webhooks").await.ok().json["items"], "url").len(), 3);
    assert_eq!(server.session(&sessions[0]).await["status"], "active");
    // A lookup must not say that there is no such user or token.
    let as_newer = server.request(Method::GET, "/admin/v1/scopes").bearer_auth(tokens[1].text("token"));
    assert_our_trouble(&[get(&server, "/users?username=b").await, Reply::to(as_newer).await]);
}

async fn an_unreadable_feed_entry_makes_verifiers_ask(backend: Backend) {
    let (server, app, tokens) = logged_in(backend, json!({})).await;
    app.revoke(tokens.access_token()).await.ok();
    app.revoke(tokens.refresh_token()).await.ok();
    server.database.sql("UPDATE feed SET detail = '{' WHERE kind = 'token'").await;
    assert_eq!(each(&feed(&server).await["entries"], "type"), ["unreadable", "session"]);
}

async fn a_code_with_an_unknown_safeguard_is_not_exchanged(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({"consent": "skip", "redirect_uris": [CALLBACK]})).await;
    let code = signed_in(&server).await.authorize(&login(&app, "read")).await.code();
    let exchange = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    for safeguard in [json!(false), json!([]), json!({})] {
        plant(&server, "payload", "tickets WHERE kind = 'tw_code_'", json!({NEWER: safeguard})).await;
        assert_our_trouble(&[app.token(&exchange).await]);
    }
    plant(&server, "payload", "tickets WHERE kind = 'tw_code_'", json!({NEWER: null})).await;
    app.token(&exchange).await.ok();
}

async fn restore(server: &TestServer, backup: &std::path::Path, master_key: MasterKey) {
    let (folder, now) = (server.database.folder.path(), server.clock.now());
    let restore = Restore { backup, master_key, folder, forget_revocations: false, dry_run: false, now };
    server.database.database.restore(restore).await.unwrap();
}

async fn a_key_of_an_unknown_kind_logs_nobody_out_and_is_never_lost(backend: Backend) {
    const ID: [u8; 8] = *b"newerkey";
    let cipher = |key: &[u8]| LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, key).unwrap());
    let context = || Aad::from(format!("tokenwheel key v1 {} newer", hex(&ID)));
    let (mut server, app, tokens) = logged_in(backend, json!({})).await;
    let opaque = server.mint(&server.client(json!({"access_token_format": "opaque"})).await, "ann", "read").await;
    let backup = server.database.folder.path().join("earlier.backup");
    server.database.database.back_up(&backup, server.clock.now()).await.unwrap();

    let mut wrapped = b"material".to_vec();
    let master = cipher(&from_any_base64(&server.database.master_key_text).unwrap());
    master.seal_in_place_append_tag(Nonce::assume_unique_for_key([0; 12]), context(), &mut wrapped).unwrap();
    let [id, wrapped] = [hex(&ID), hex(&[&[0; 12], wrapped.as_slice()].concat())]
        .map(|bytes| if backend == Backend::Sqlite { format!("x'{bytes}'") } else { format!("'\\x{bytes}'") });
    server.database.sql(&format!("INSERT INTO keys VALUES ({id}, 'newer', {wrapped}, 'current', 0)")).await;
    server.restart().await;

    let header = json!({"alg": "newer", "kid": hex(&ID), "typ": "at+jwt"});
    let jwt = format!("{}.{}", base64url(header.to_string()), tokens.access_token().split_once('.').unwrap().1);
    let under_newer_key = |token: &str| {
        let mut bytes = from_base64url(&token[6..]).unwrap();
        bytes[1..9].copy_from_slice(&ID);
        format!("{}{}", &token[..6], base64url(bytes))
    };
    let (opaque, refresh) = (under_newer_key(opaque.access_token()), under_newer_key(tokens.refresh_token()));
    assert_our_trouble(&[
        app.introspect(&jwt).await,
        app.introspect(&opaque).await,
        app.introspect(&refresh).await,
        check(&server, &jwt).await,
        app.revoke(&jwt).await,
        server.admin("POST", &format!("/signing-keys/{}/withdrawal", hex(&ID)), Value::Null).await,
    ]);
    app.refresh(&refresh).await.assert_error(400, "invalid_request", "newer format");
    server.get("/health/ready").await.ok();
    get(&server, "/signing-keys").await.ok();
    assert!(feed(&server).await["keys"].as_array().unwrap().contains(&json!(hex(&ID))));
    app.refresh(tokens.refresh_token()).await.ok();

    server.server.shutdown().await;
    let new = MasterKey::parse(&base64([7; 32])).unwrap();
    let both = new.with_previous(Some(&server.database.master_key()));
    let store = Store::open(&server.database.database, both, server.clock.now()).await.unwrap();
    assert!(store.rotate_master_key(server.clock.now()).await.unwrap());
    store.close().await;
    restore(&server, &backup, new).await;

    let text = &server.database.sql("SELECT wrapped FROM keys WHERE purpose = 'newer'").await[0][0];
    let mut bytes: Vec<u8> =
        (2..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect();
    let (nonce, sealed) = bytes.split_first_chunk_mut().unwrap();
    assert_eq!(
        cipher(&[7; 32]).open_in_place(Nonce::assume_unique_for_key(*nonce), context(), sealed).unwrap(),
        b"material"
    );
}

async fn a_restore_keeps_unreadable_rows_as_they_are(backend: Backend) {
    let (mut server, app, _) = logged_in(backend, json!({})).await;
    let other = server.client(json!({})).await;
    let tokens = server.mint(&other, "bob", "read").await;
    let backup = server.database.folder.path().join("earlier.backup");
    server.database.database.back_up(&backup, server.clock.now()).await.unwrap();
    let client = plant(&server, "settings", &client_row(&app.id), json!({NEWER: true})).await;
    let scope = plant_scope(&server, "write").await;
    server.database.sql("UPDATE users SET kind = 'newer', disabled = 1 WHERE id = 'ann'").await;

    server.server.shutdown().await;
    restore(&server, &backup, server.database.master_key()).await;
    server.restart().await;
    assert_eq!(stored(&server, "settings", &client_row(&app.id)).await, client);
    assert_eq!(stored(&server, "definition", "scopes").await, scope);
    assert_eq!(server.database.sql("SELECT kind, disabled FROM users WHERE id = 'ann'").await, [["newer", "1"]]);
    other.refresh(tokens.refresh_token()).await.ok();
}
