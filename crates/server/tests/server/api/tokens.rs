//! Client credentials, introspection and revocation.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, TestServer, on_both_stores};

use crate::api::{AS_ITSELF, logged_in, patch_client};

on_both_stores!(
    client_credentials_store_nothing,
    a_new_client_with_an_old_id_revives_no_token,
    introspection_tells_only_those_who_may_know,
    any_generation_revokes_the_session,
    an_access_token_is_revoked_alone
);

async fn client_credentials_store_nothing(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server
        .client(json!({"grant_types": ["client_credentials"], "default_scopes": ["read"], "audiences": ["bank"]}))
        .await;
    let before = server.database.dump().await;
    let tokens = app.token(&AS_ITSELF).await.ok();
    assert_eq!(tokens.json.get("refresh_token"), None);
    let claims = app.introspect(tokens.access_token()).await;
    assert_eq!(["sub", "aud", "scope"].map(|name| claims.text(name)), [app.id.as_str(), "bank", "read"]);
    assert_eq!(server.database.dump().await, before);
    app.token(&[AS_ITSELF[0], ("scope", "pay")]).await.assert_error(400, "invalid_scope", "'pay'");
    patch_client(&server, &app, json!({"disabled": true})).await;
    app.token(&AS_ITSELF).await.assert_error(401, "invalid_client", "disabled");
}

async fn a_new_client_with_an_old_id_revives_no_token(backend: Backend) {
    let fields = json!({"client_id": "app", "grant_types": ["client_credentials", "refresh_token"]});
    let (server, app, first) = logged_in(backend, fields.clone()).await;
    let own = app.token(&AS_ITSELF).await;
    server.admin("DELETE", "/clients/app", Value::Null).await.ok();
    let app = server.client(fields).await;
    for token in [own.access_token(), first.access_token(), first.refresh_token()] {
        assert!(!app.is_active(token).await);
    }
}

async fn introspection_tells_only_those_who_may_know(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({})).await;
    let (api, stranger) = (server.client(json!({"resource_server": true})).await, server.client(json!({})).await);
    let claims = api.introspect(first.access_token()).await;
    assert_eq!(
        ["sub", "client_id", "scope", "aud"].map(|name| claims.text(name)),
        ["ann", &app.id, "read write", &server.url]
    );
    assert_eq!(claims.json["exp"], server.clock.now().seconds() + 900);
    assert!(app.is_active(first.refresh_token()).await);
    for (caller, token) in [(&stranger, first.access_token()), (&api, first.refresh_token()), (&api, "nonsense")] {
        assert_eq!(caller.introspect(token).await.ok().json, json!({"active": false}));
    }
    let public = server.client(json!({"type": "public"})).await;
    public.introspect(first.access_token()).await.assert_error(401, "invalid_client", "confidential");
}

async fn any_generation_revokes_the_session(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({"type": "public"})).await;
    let third = app.refresh(app.refresh(first.refresh_token()).await.refresh_token()).await;
    for token in [first.refresh_token(), first.refresh_token(), "nonsense"] {
        assert_eq!(app.revoke(token).await.status, 200);
    }
    app.refresh(third.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");
    assert_eq!(server.session(&first).await["reason"], "logout");
}

async fn an_access_token_is_revoked_alone(backend: Backend) {
    let (_server, app, first) = logged_in(backend, json!({})).await;
    let wrong_hint = [("token", first.access_token()), ("token_type_hint", "refresh_token")];
    app.form("/oauth/revoke", &wrong_hint).send().await.unwrap();
    assert!(!app.is_active(first.access_token()).await);
    assert!(app.is_active(app.refresh(first.refresh_token()).await.access_token()).await);
}
