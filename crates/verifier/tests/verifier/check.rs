//! `/oauth/check`, called as proxies call it. interop/nginx.test.js has a real one.

use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::world::World;

on_both_stores!(identity_is_passed_and_refusals_are_told_apart);

async fn check(w: &World, rest: &str, token: &str) -> Reply {
    Reply::to(w.server.http.get(format!("{}/oauth/check{rest}", w.server.url)).bearer_auth(token)).await
}

async fn identity_is_passed_and_refusals_are_told_apart(backend: Backend) {
    let w = World::new(backend).await;
    let identity = |reply: Reply| {
        ["subject", "client-id", "scope", "session-id"]
            .map(|name| reply.headers[format!("x-tokenwheel-{name}")].to_str().unwrap().to_owned())
    };
    let refused = async |token: &str, cause: &str| {
        let reply = check(&w, "", token).await;
        reply.assert_error(401, "invalid_token", cause);
        assert!(reply.header("www-authenticate").starts_with(r#"Bearer error="invalid_token""#));
        assert!(reply.headers.keys().all(|name| !name.as_str().starts_with("x-tokenwheel")));
    };
    for format in ["opaque", "jwt"] {
        w.change(&w.app, json!({"access_token_format": format})).await;
        let (user, machine) = (w.login("zoë 100%+").await, w.machine_token().await);
        assert_eq!(
            identity(check(&w, "?scope=read+write", user.access_token()).await.ok()),
            ["zo%C3%AB%20100%25%2B", &w.app.id, "read write", user.text("session_id")]
        );
        assert_eq!(
            identity(check(&w, "", machine.access_token()).await.ok()),
            [&w.app.id, &w.app.id, "read write", ""]
        );
        refused(user.refresh_token(), "not valid").await;
        w.app.revoke(user.refresh_token()).await.ok();
        refused(user.access_token(), "revoked").await;
        w.server.clock.advance(900);
        refused(machine.access_token(), "expired").await;
    }
    let token = w.login("ann").await;
    w.server.database.sql("ALTER TABLE users RENAME TO hidden").await;
    let reply = check(&w, "", token.access_token()).await;
    assert_eq!((reply.status, reply.header("retry-after")), (503, "1"));
    w.withdraw_key("es256").await;
    refused(token.access_token(), "withdrawn").await;
}

#[tokio::test]
async fn no_method_gets_past_without_a_token() {
    let w = World::new(Backend::Sqlite).await;
    let token = w.login("ann").await;
    for method in ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND"] {
        for path in ["/oauth/check", "/oauth/check/", "/oauth/check//orders/%ff?access_token=x"] {
            let request = || w.server.request(method.parse().unwrap(), path);
            let reply = Reply::to(request()).await;
            assert_eq!((reply.status, reply.header("www-authenticate")), (401, "Bearer"), "{method} {path}");
            assert_eq!(Reply::to(request().bearer_auth(token.access_token())).await.status, 200, "{method} {path}");
        }
    }
    let twice =
        w.server.http.get(format!("{}/oauth/check", w.server.url)).bearer_auth(token.access_token()).bearer_auth("x");
    Reply::to(twice).await.assert_error(400, "invalid_request", "more than one");
}

#[tokio::test]
async fn only_the_proxy_sets_requirements() {
    let w = World::new(Backend::Sqlite).await;
    let billing = w.server.client(json!({"audiences": ["billing", "reports"]})).await;
    let (foreign, reader) = (w.server.mint(&billing, "ann", "read").await, w.server.mint(&w.app, "ann", "read").await);
    let (foreign, reader) = (foreign.access_token(), reader.access_token());
    for (rest, token, status) in [
        ("?audience=billing&scope=read", foreign, 200),
        ("?audience=billing", reader, 401),
        ("", foreign, 401),
        ("?scope=write&scope=read", reader, 403),
        // What Envoy appends, after a bare prefix and after one that ends in `path=`.
        ("/orders?audience=billing", foreign, 401),
        ("/audience=billing/orders", foreign, 401),
        ("/orders?scope=mine&audience=mine", reader, 200),
        ("?path=/orders?x&audience=billing", foreign, 401),
        ("?scope=write&path=/orders?x&scope=read", reader, 403),
        ("?scope=read&path=/orders?x&scope=mine&audience=", reader, 200),
        // Mistakes in the proxy's configuration.
        ("/?scope=write", reader, 400),
        ("/?audience=billing", foreign, 400),
        ("?scopes=write", reader, 400),
        ("?scope=", reader, 400),
        ("?scope=%22%0a", reader, 400),
        ("?audience=orders&audience=billing", foreign, 400),
    ] {
        assert_eq!(check(&w, rest, token).await.status, status, "{rest}");
    }
    assert!(check(&w, "?scope=read+write", reader).await.header("www-authenticate").ends_with(r#"scope="read write""#));
}
