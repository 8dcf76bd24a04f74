//! App keys: the verifier and `/oauth/check` give the same answers.

use http::HeaderMap;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, TestClient, on_both_stores};
use tokenwheel_verifier::Verifier;

use crate::world::{World, eventually};

on_both_stores!(a_wrong_key_is_403_and_so_is_a_token_that_was_never_issued, a_key_alone_opens_routes_without_a_user);

pub async fn new_key(w: &World, app: &TestClient, environment: &str) -> Reply {
    w.server.admin("POST", &format!("/clients/{}/app-keys", app.id), json!({"environment": environment})).await.ok()
}

fn headers(token: &str, key: &str) -> HeaderMap {
    let given = [("authorization", format!("Bearer {token}"), token), ("x-app-key", key.to_owned(), key)];
    let sent = given.into_iter().filter(|(.., part)| !part.is_empty());
    sent.map(|(name, value, _)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

async fn by_proxy(w: &World, query: &str, headers: HeaderMap) -> Reply {
    Reply::to(w.server.http.get(format!("{}/oauth/check{query}", w.server.url)).headers(headers)).await
}

async fn statuses(w: &World, verifier: &Verifier, query: &str, headers: HeaderMap) -> [u16; 2] {
    let local = verifier.verify_headers(&headers).await.map_or_else(|error| error.status().as_u16(), |_| 200);
    [local, by_proxy(w, query, headers).await.status]
}

async fn a_wrong_key_is_403_and_so_is_a_token_that_was_never_issued(backend: Backend) {
    let w = World::new(backend).await;
    let (mobile, keyed) =
        (w.server.client(json!({"profile": "omc"})).await, w.server.client(json!({"require_app_key": true})).await);
    let keys = [
        new_key(&w, &mobile, "production").await,
        new_key(&w, &mobile, "staging").await,
        new_key(&w, &keyed, "production").await,
    ];
    let [key, staging, others] = keys.each_ref().map(|reply| reply.text("key"));
    let (expired, expired_standard) = (w.server.mint(&mobile, "ann", "read").await, w.login("ann").await);
    w.server.clock.advance(1000);
    let (valid, revoked, standard) = (
        w.server.mint(&mobile, "ann", "read").await,
        w.server.mint(&mobile, "ann", "read").await,
        w.login("ann").await,
    );
    mobile.revoke(revoked.refresh_token()).await.ok();
    let [valid, expired, revoked, standard, expired_standard] =
        [&valid, &expired, &revoked, &standard, &expired_standard].map(Reply::access_token);
    let forged = &format!("{}.{}", valid.rsplit_once('.').unwrap().0, expired.rsplit_once('.').unwrap().1);

    let (by_client, always) = (w.verifier().await, w.builder().require_app_key().build().await.unwrap());
    // A token, a key, the status by default, and the status where a key is always required.
    for (row, (token, key, usual, strict)) in [
        (valid, key, 200, 200),
        (valid, "", 403, 403),
        (valid, "guess", 403, 403),
        (valid, staging, 403, 403),
        (valid, others, 403, 403),
        (expired, key, 401, 401),
        (expired, "", 403, 403),
        (revoked, key, 401, 401),
        (revoked, "guess", 403, 403),
        ("never-issued", key, 403, 403),
        (forged, key, 403, 403),
        ("never-issued", others, 401, 401),
        ("never-issued", "", 401, 403),
        ("", key, 401, 401),
        ("", "guess", 403, 403),
        (standard, "", 200, 403),
        (standard, "its own business", 200, 403),
        (standard, key, 200, 403),
        (expired_standard, "its own business", 401, 403),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(statuses(&w, &by_client, "", headers(token, key)).await, [usual; 2], "row {row}");
        assert_eq!(statuses(&w, &always, "?app_key=required", headers(token, key)).await, [strict; 2], "row {row}");
    }

    w.change(&mobile, json!({"audiences": ["another API"]})).await;
    let elsewhere = w.server.mint(&mobile, "ann", "read").await;
    for (key, status) in [(key, 401), ("guess", 403), ("", 403)] {
        assert_eq!(statuses(&w, &by_client, "", headers(elsewhere.access_token(), key)).await, [status; 2], "{key}");
    }

    // A token whose key is gone may once have been genuine, so the app should refresh.
    w.withdraw_key("es256").await;
    eventually("401", async || statuses(&w, &always, "?app_key=required", headers(valid, key)).await == [401; 2]).await;
    eventually("401", async || statuses(&w, &by_client, "", headers(valid, key)).await == [401; 2]).await;
    for wrong in ["guess", staging] {
        assert_eq!(statuses(&w, &by_client, "", headers(valid, wrong)).await, [403; 2]);
    }
}

async fn a_key_alone_opens_routes_without_a_user(backend: Backend) {
    let w = World::new(backend).await;
    let (verifier, mobile) = (w.verifier().await, w.server.client(json!({"profile": "omc"})).await);
    let key = new_key(&w, &mobile, "production").await;
    let sent = headers("", key.text("key"));
    let becomes = async |status: u16| {
        assert_eq!(by_proxy(&w, "?app_key=only", sent.clone()).await.status, status);
        let local = || verifier.verify_app_key(&sent).map_or_else(|error| error.status().as_u16(), |_| 200);
        eventually("the verifier agrees", async || local() == status).await;
    };
    becomes(200).await;
    assert_eq!(by_proxy(&w, "?app_key=only", sent.clone()).await.header("x-tokenwheel-client-id"), mobile.id);
    assert_eq!(by_proxy(&w, "?app_key=only&scope=read", sent.clone()).await.status, 400);
    for (disabled, status) in [(true, 403), (false, 200)] {
        w.change(&mobile, json!({"disabled": disabled})).await;
        becomes(status).await;
    }
    w.admin("DELETE", &format!("/clients/{}/app-keys/{}", mobile.id, key.text("id")), Value::Null).await;
    becomes(403).await;
}
