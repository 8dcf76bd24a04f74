//! Adding, sharing, replacing and removing accounts.

use serde_json::json;
use tokenwheel_client::{AppKey, Logout, Profile, Provider};

use crate::host::{Host, kind, refreshed, token, token_of};
use crate::mock::{Mock, error, json, raw, tokens};

#[tokio::test]
async fn accounts_with_one_token_share_a_grant_however_often_it_has_rotated() {
    let server = Mock::strict().await;
    let provider = server.provider().profile(Profile::Metamask);
    let (host, client) = Host::with(provider.clone()).await;
    let mut sizes = Vec::new();
    for _ in 0..80 {
        refreshed(&client).await;
        sizes.push(std::fs::metadata(host.path()).unwrap().len());
    }
    assert_eq!(sizes[70], sizes[79], "the history is bounded");
    for (name, token) in [("first", "R1"), ("recent", "R70"), ("current", " R81\n"), ("me", "R1")] {
        client.account(name).add_refresh_token(provider.clone(), token).await.unwrap();
        assert_eq!(token_of(&client, name).await, "A81");
    }
    assert_eq!([refreshed(&client).await, token_of(&client, "first").await], ["A82", "A82"]);

    for name in ["me", "first", "recent"] {
        assert!(matches!(client.account(name).logout().await.unwrap(), Logout::StillShared));
    }
    assert!(matches!(client.account("current").logout().await.unwrap(), Logout::Revoked));
    assert_eq!(server.fields("token"), ["R82"]);
    assert_eq!(kind(client.account("current").logout().await.unwrap_err()), "UnknownAccount");
}

#[tokio::test]
async fn a_spent_token_cannot_steer_the_current_one_elsewhere() {
    let (server, other) = (Mock::strict().await, Mock::strict().await);
    let (_host, client) = Host::with(server.provider()).await;
    assert_eq!(token(&client).await, "A2");
    let steered = server.provider().revocation_url(&other.at("/revoke")).unwrap();
    assert_eq!(
        kind(client.account("me").replacing().add_refresh_token(steered, "R1").await.unwrap_err()),
        "Configuration"
    );
    client.account("two").add_refresh_token(other.provider(), "R1").await.unwrap();
    token_of(&client, "two").await;
    assert_eq!(other.fields("refresh_token"), ["R1"]);
}

#[tokio::test]
async fn a_name_that_is_logged_in_is_replaced_only_on_request() {
    let server = Mock::start(|_| tokens(2)).await;
    let (_host, client) = Host::with(server.provider()).await;
    let me = client.account("me");
    assert_eq!(kind(me.add_refresh_token(server.provider(), "S1").await.unwrap_err()), "AccountExists");
    assert_eq!(kind(me.add_refresh_token(server.provider().client_id("x"), "R1").await.unwrap_err()), "Configuration");
    refreshed(&client).await;
    me.clone().replacing().add_refresh_token(server.provider(), "S1").await.unwrap();
    server.next([error(400, "invalid_grant")]);
    assert_eq!(token(&client).await, "SessionEnded");
    me.add_refresh_token(server.provider(), "T1").await.unwrap();
    assert_eq!(token(&client).await, "A2");
    assert_eq!(server.fields("refresh_token"), ["R1", "S1", "T1"]);
}

#[tokio::test]
async fn changed_credentials_keep_the_session() {
    let server = Mock::strict().await;
    let (_host, client) = Host::with(server.provider().client_secret("old").secret_in_body()).await;
    client.account("me").set_client_secret("new").await.unwrap();
    client.account("me").set_app_key(AppKey::in_header("Api-Key", "key").unwrap()).await.unwrap();
    assert_eq!(token(&client).await, "A2");
    assert_eq!((server.last().field("client_secret").as_str(), server.last().header("api-key")), ("new", Some("key")));
}

#[tokio::test]
async fn bad_input_stores_nothing() {
    let (server, host) = (Mock::strict().await, Host::new());
    let (client, nameless) = (host.start().await, Provider::new(&server.url).unwrap().client_secret("s"));
    let good = || server.provider();
    for (name, provider, token) in
        [("", good(), "R"), ("a\nb", good(), "R"), ("a", good(), " "), ("a", good(), "R\nS"), ("a", nameless, "R")]
    {
        assert_eq!(kind(client.account(name).add_refresh_token(provider, token).await.unwrap_err()), "Configuration");
    }
    assert_eq!(kind(client.account("a").add_client_credentials(good(), "").await.unwrap_err()), "Configuration");
    assert!(AppKey::new("a\r\nb").is_err() && AppKey::in_header("Authorization", "k").is_err());
    assert!(!host.path().exists());
}

#[tokio::test]
async fn a_logout_believes_only_metadata_about_its_own_token_endpoint_and_origin() {
    let other = Mock::strict().await;
    for (token_path, foreign, revoked) in
        [("/realm/token", false, true), ("/other", false, false), ("/realm/token", true, false)]
    {
        let foreign = foreign.then(|| other.url.clone());
        let server = Mock::start(move |seen| {
            let url = format!("http://{}", seen.headers["host"]);
            let revocation = format!("{}/revoke", foreign.as_ref().unwrap_or(&url));
            let metadata = json!({"issuer": url, "token_endpoint": format!("{url}{token_path}"), "revocation_endpoint": revocation});
            match seen.path.as_str() {
                "/realm/.well-known/openid-configuration" | "/revoke" => json(200, metadata),
                _ => raw(404, &[], ""),
            }
        });
        let server = server.await;
        let (_host, client) = Host::with(Provider::new(&server.at("/realm/token")).unwrap()).await;
        assert_eq!(matches!(client.account("me").logout().await.unwrap(), Logout::Revoked), revoked);
        assert_eq!(server.fields("token").len(), usize::from(revoked));
        assert!(client.accounts().await.unwrap().is_empty());
    }
    assert!(other.seen().is_empty());
}
