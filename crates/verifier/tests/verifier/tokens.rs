//! What the verifier makes of a real server's tokens.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};
use tokenwheel_verifier::VerifyError::{Expired, Revoked, UnknownKey};

use crate::world::{World, becomes, eventually, is_invalid, outcome};

on_both_stores!(
    valid_expired_revoked_and_invalid_are_told_apart,
    every_kind_of_revocation_arrives,
    scopes_narrow_as_at_the_server,
    a_late_verifier_catches_up_first,
    a_withdrawn_key_stops_working,
);

async fn valid_expired_revoked_and_invalid_are_told_apart(backend: Backend) {
    let w = World::new(backend).await;
    let verifier = w.verifier().await;
    let algorithms = ["ES256", "RS256", "EdDSA"].map(|name| json!({"access_token_alg": name}));
    for settings in algorithms.into_iter().chain([json!({"access_token_format": "opaque"})]) {
        w.change(&w.app, settings).await;
        let (kept, ended) = (w.login("ann").await, w.login("ann").await);
        let token = verifier.verify(kept.access_token()).await.unwrap();
        assert_eq!(
            [token.subject(), token.client_id(), token.session_id()],
            ["ann", &w.app.id, kept.text("session_id")].map(Some)
        );
        w.app.revoke(ended.refresh_token()).await.ok();
        becomes(&verifier, &ended, Err(Revoked)).await;
        assert_eq!(outcome(&verifier, kept.access_token()).await.as_deref(), Ok("read write"));

        let text = kept.access_token();
        for invalid in [&text[..text.len() - 4], kept.refresh_token(), "nonsense"] {
            assert!(is_invalid(&verifier, invalid).await, "{invalid}");
        }
        w.server.clock.advance(905);
        assert_eq!(outcome(&verifier, text).await, Err(Expired));
    }
    let own = w.server.mint(&w.api, "ann", "read").await;
    assert!(is_invalid(&verifier, own.refresh_token()).await, "introspection calls this one active");
}

async fn every_kind_of_revocation_arrives(backend: Backend) {
    let w = World::new(backend).await;
    let verifier = w.verifier().await;
    let bystander = w.server.mint(&w.api, "zed", "read").await;

    let single = w.login("ann").await;
    w.app.revoke(single.access_token()).await.ok();
    becomes(&verifier, &single, Err(Revoked)).await;

    let stolen = w.login("ann").await;
    let successor = w.app.refresh(stolen.refresh_token()).await.ok();
    w.server.clock.advance(61);
    assert_eq!(w.app.refresh(stolen.refresh_token()).await.status, 400);
    becomes(&verifier, &successor, Err(Revoked)).await;

    let bob = w.login("bob").await;
    for path in ["/users/bob".to_owned(), format!("/clients/{}", w.app.id)] {
        w.admin("PATCH", &path, json!({"disabled": true})).await;
        becomes(&verifier, &bob, Err(Revoked)).await;
        w.admin("PATCH", &path, json!({"disabled": false})).await;
        becomes(&verifier, &bob, Ok("read write")).await;
    }
    w.admin("DELETE", "/users/bob", Value::Null).await;
    becomes(&verifier, &bob, Err(Revoked)).await;

    let machine = w.machine_token().await;
    w.admin("POST", "/revocations", json!({"client_id": w.app.id})).await;
    becomes(&verifier, &machine, Err(Revoked)).await;
    assert!(verifier.verify(w.machine_token().await.access_token()).await.is_ok());
    assert!(verifier.verify(bystander.access_token()).await.is_ok());
}

async fn scopes_narrow_as_at_the_server(backend: Backend) {
    let w = World::new(backend).await;
    w.admin("PUT", "/scopes/old", json!({"user_kind": "person"})).await;
    let all = json!(["read", "write", "old"]);
    let trusted = w.server.client(json!({"scopes": all, "allow_privileged": true})).await;
    w.admin("POST", "/users", json!({"id": "bank", "username": "bank", "kind": "institution"})).await;
    // As if that definition had been made long ago.
    w.server.database.sql("DELETE FROM feed").await;
    let tokens = [
        w.server.mint(&trusted, "ann", "read write old").await,
        w.login("bob").await,
        w.login("bank").await,
        w.machine_token().await,
    ];
    let verifier = w.verifier().await;
    let (app, trusted) = (format!("/clients/{}", w.app.id), format!("/clients/{}", trusted.id));
    let mut seen = Vec::new();
    for (method, path, body) in [
        ("PUT", "/scopes/read", json!({"user_kind": "institution"})),
        ("PATCH", "/users/ann", json!({"kind": "institution"})),
        ("PUT", "/scopes/write", json!({"privileged": true})),
        ("PATCH", &app, json!({"allow_privileged": true})),
        ("PATCH", &trusted, json!({"allow_privileged": false})),
        ("PUT", "/scopes/read", json!({})),
        ("PATCH", "/users/bob", json!({"permissions": ["write"]})),
        ("PATCH", &app, json!({"scopes": ["read"]})),
    ] {
        w.admin(method, path, body).await;
        let mut scopes = Vec::new();
        for token in &tokens {
            let at_server = w.api.introspect(token.access_token()).await;
            becomes(&verifier, token, Ok(at_server.text("scope"))).await;
            scopes.push(at_server.text("scope").to_owned());
        }
        assert_ne!(seen, scopes, "{path} changed nothing");
        seen = scopes;
    }
    let token = verifier.verify(tokens[0].access_token()).await.unwrap();
    assert_eq!(token.claim::<String>("scope").as_deref(), Some("read"));
}

async fn a_late_verifier_catches_up_first(backend: Backend) {
    let w = World::new(backend).await;
    let sql = "INSERT INTO feed (kind, id, sequence, expires_at, detail)
        WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2100)
        SELECT 'token', CAST(CAST(i AS TEXT) AS BYTEA), 0, 9000000000000, '{\"type\":\"token\",\"jti\":\"x\"}' FROM n";
    w.server
        .database
        .sql(&if backend == Backend::Sqlite { sql.replace("BYTEA", "BLOB") } else { sql.to_owned() })
        .await;
    let tokens = join_all((0..3).map(|_| w.login("ann"))).await;
    w.admin("POST", "/revocations", json!({"subject": "ann"})).await;
    let verifier = w.verifier().await;
    for token in tokens {
        assert_eq!(outcome(&verifier, token.access_token()).await, Err(Revoked));
    }
}

async fn a_withdrawn_key_stops_working(backend: Backend) {
    let w = World::new(backend).await;
    let (verifier, token) = (w.verifier().await, w.login("ann").await);
    assert!(verifier.verify(token.access_token()).await.is_ok());
    w.withdraw_key("es256").await;
    becomes(&verifier, &token, Err(UnknownKey)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn a_revocation_on_another_node_arrives() {
    let w = World::new(Backend::Postgres).await;
    let (verifier, token, other) = (w.verifier().await, w.login("ann").await, w.server.another_node().await);
    w.app.at(&other).revoke(token.refresh_token()).await.ok();
    eventually("revoked", async || outcome(&verifier, token.access_token()).await == Err(Revoked)).await;
}

#[tokio::test]
async fn introspection_gives_a_reason_only_to_an_api_that_asks() {
    let w = World::new(Backend::Sqlite).await;
    let token = w.login("ann").await;
    w.app.revoke(token.refresh_token()).await.ok();
    let explained = async |client: &tokenwheel_testkit::TestClient, token: &str| {
        Reply::to(client.form("/oauth/introspect", &[("token", token), ("tokenwheel_explain", "true")])).await.json
    };
    let plain = json!({"active": false});
    assert_eq!(explained(&w.api, token.access_token()).await, json!({"active": false, "tokenwheel_reason": "revoked"}));
    assert_eq!(explained(&w.api, "nonsense").await, plain);
    assert_eq!(explained(&w.app, token.access_token()).await, plain);
    assert_eq!(w.api.introspect(token.access_token()).await.json, plain);
}
