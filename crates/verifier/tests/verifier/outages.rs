//! Our own trouble is 503, and lets no revoked token back in.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};
use tokenwheel_verifier::BuildError;
use tokenwheel_verifier::VerifyError::Revoked;

use crate::foreign::assert_misconfigured;
use crate::world::{World, becomes, is_unavailable, outcome};

on_both_stores!(a_stale_feed_is_unavailable_until_it_is_back, a_restore_is_followed_and_revives_nothing);

async fn a_stale_feed_is_unavailable_until_it_is_back(backend: Backend) {
    let mut w = World::new(backend).await;
    let (verifier, jwt) = (w.verifier().await, w.login("ann").await);
    w.server.server.shutdown().await;
    w.clock.elapse(30);
    w.server.clock.advance(300);
    assert!(verifier.verify(jwt.access_token()).await.is_ok(), "the wall clock does not count");
    assert!(is_unavailable(&verifier, "tw_at_opaque").await);
    w.clock.elapse(1);
    assert!(is_unavailable(&verifier, jwt.access_token()).await);
    assert!(matches!(w.builder().build().await, Err(BuildError::Unavailable(_))));
    w.server.restart().await;
    becomes(&verifier, &jwt, Ok("read write")).await;
}

async fn a_restore_is_followed_and_revives_nothing(backend: Backend) {
    let mut w = World::new(backend).await;
    let (verifier, before, after) = (w.verifier().await, w.login("ann").await, w.login("bob").await);
    let kept = w.login("cy").await;
    w.back_up().await;
    let lost = w.login("dee").await;
    w.app.revoke(before.refresh_token()).await.ok();
    becomes(&verifier, &before, Err(Revoked)).await;
    w.restore().await;
    assert!(w.api.is_active(before.access_token()).await, "the server has lost that revocation");
    w.app.revoke(after.refresh_token()).await.ok();
    becomes(&verifier, &after, Err(Revoked)).await;
    assert_eq!(outcome(&verifier, before.access_token()).await, Err(Revoked));
    assert_eq!(outcome(&verifier, lost.access_token()).await, Err(Revoked), "its session is gone");
    assert!(verifier.verify(kept.access_token()).await.is_ok());
    w.server.server.shutdown().await;
    assert!(verifier.verify(kept.access_token()).await.is_ok(), "the server is asked only once");
}

#[tokio::test]
async fn trouble_with_its_own_credentials_is_never_the_callers() {
    let w = World::new(Backend::Sqlite).await;
    assert_misconfigured(w.builder().credentials(&w.api.id, "wrong"), "client id and secret").await;
    assert_misconfigured(w.builder().credentials(&w.app.id, w.app.secret.as_ref().unwrap()), "resource_server").await;

    let odd = w.server.client(json!({"resource_server": true, "client_secret": "a+b:c%20 d/0123456789"})).await;
    let verifier = w.builder().credentials(&odd.id, odd.secret.as_ref().unwrap()).build().await.unwrap();
    w.change(&w.app, json!({"access_token_format": "opaque"})).await;
    let token = w.login("ann").await;
    assert!(verifier.verify(token.access_token()).await.is_ok());
    w.change(&odd, json!({"disabled": true})).await;
    assert!(is_unavailable(&verifier, token.access_token()).await);
}
