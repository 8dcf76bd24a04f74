//! The client against Tokenwheel's own server.

use serde_json::json;
use tokenwheel_client::{Login, Logout, Provider};
use tokenwheel_testkit::{Backend, Browser, TestServer, http_client, on_both_stores};

use crate::host::{Host, refreshed, token};
use crate::login::begin;
use crate::mock::Mock;

on_both_stores!(
    a_browser_login_refreshes_and_logs_out,
    a_lost_reply_is_no_reuse,
    client_credentials_renew_themselves,
    each_profile_suits_its_own_server
);

async fn a_browser_login_refreshes_and_logs_out(backend: Backend) {
    let (server, host) = (TestServer::start(backend).await, Host::new());
    let app = server.client(json!({"redirect_uris": ["http://127.0.0.1/callback"]})).await;
    server.admin("POST", "/users", json!({"username": "alice", "password": "correct horse"})).await.ok();
    let client = host.start().await;
    let login = Login::new(&server.url, &app.id).unwrap().client_secret(app.secret.clone().unwrap()).scope("read");
    let (task, url) = begin(&client, login).await;
    let page =
        Browser::new(&server).open(url.as_str()).await.sign_in("alice", "correct horse").await.press("Allow").await;
    assert_eq!(http_client().get(page.header("location")).send().await.unwrap().status(), 200);
    task.await.unwrap().unwrap();

    let (first, second) = (token(&client).await, refreshed(&client).await);
    assert!(first != second && app.is_active(&second).await);
    assert_eq!(client.accounts().await.unwrap()[0].scope.as_deref(), Some("read"));
    assert!(matches!(client.account("me").logout().await.unwrap(), Logout::Revoked));
    assert!(!app.is_active(&second).await);
}

async fn a_lost_reply_is_no_reuse(backend: Backend) {
    let (server, host) = (TestServer::start(backend).await, Host::new());
    let app = server.client(json!({"type": "public", "rotation": "single-use"})).await;
    let minted = server.mint(&app, "alice", "read").await;
    let proxy = Mock::start(|_| vec![]).await;
    let provider = proxy.provider().client_id(&app.id);
    host.start().await.account("me").add_refresh_token(provider, minted.refresh_token()).await.unwrap();
    assert_eq!(token(&host.start().await).await, "Temporary");
    let forward = async || {
        app.refresh_with_key(&proxy.last().field("refresh_token"), &proxy.last().headers["refresh-attempt-key"]).await
    };
    let lost = forward().await.ok();

    server.clock.advance(3600);
    assert_eq!(token(&host.start().await).await, "Temporary");
    assert_eq!(forward().await.ok().refresh_token(), lost.refresh_token());
    assert_eq!(server.session(&minted).await["status"], "active");
}

async fn client_credentials_renew_themselves(backend: Backend) {
    let (server, host) = (TestServer::start(backend).await, Host::new());
    let app =
        server.client(json!({"grant_types": ["client_credentials"], "client_secret": "a b+c:d%e~0123456789"})).await;
    let provider = Provider::new(&format!("{}/oauth/token", server.url)).unwrap().client_id(&app.id);
    let client = host.start().await;
    client.account("me").add_client_credentials(provider.client_secret("wrong"), "read").await.unwrap();
    assert_eq!(token(&client).await, "Configuration");
    client.account("me").set_client_secret(app.secret.clone().unwrap()).await.unwrap();
    let first = token(&client).await;
    assert_eq!(token(&client).await, first);
    host.wait(900);
    let second = token(&client).await;
    assert!(second != first && app.is_active(&second).await);
    assert!(matches!(client.account("me").logout().await.unwrap(), Logout::Revoked));
    assert!(!app.is_active(&second).await);
}

async fn each_profile_suits_its_own_server(backend: Backend) {
    let server = TestServer::start(backend).await;
    for (profile, client_type, path) in [
        ("metamask", "public", "/oauth/token"),
        ("fractal", "confidential", "/oauth/token"),
        ("zaikio", "confidential", "/oauth/access_token"),
        ("zaikio", "public", "/oauth/access_token.json"),
    ] {
        let (app, host) = (server.client(json!({"profile": profile, "type": client_type})).await, Host::new());
        let mut provider = Provider::new(&format!("{}{path}", server.url)).unwrap().profile(profile.parse().unwrap());
        if let Some(secret) = &app.secret {
            provider = provider.client_id(&app.id).client_secret(secret);
        }
        let (minted, client) = (server.mint(&app, "alice", "read").await, host.start().await);
        client.account("me").add_refresh_token(provider, minted.refresh_token()).await.unwrap();
        assert_ne!(token(&client).await, refreshed(&client).await, "{profile}");
        assert_eq!(server.session(&minted).await["refreshes"], 2, "{profile}");
        server.admin("POST", "/revocations", json!({"client_id": app.id})).await.ok();
        assert_eq!(refreshed(&client).await, "SessionEnded", "{profile}");
    }
}
