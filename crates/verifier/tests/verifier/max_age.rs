//! Sessions that end before their JWTs say.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};
use tokenwheel_verifier::VerifyError::Expired;

use crate::world::{World, becomes, outcome};

on_both_stores!(a_lowered_maximum_age_ends_each_jwt_with_its_session);

async fn a_lowered_maximum_age_ends_each_jwt_with_its_session(backend: Backend) {
    let w = World::new(backend).await;
    let (verifier, old) = (w.verifier().await, w.login("ann").await);
    w.server.clock.advance(200);
    let (young, machine) = (w.login("ann").await, w.machine_token().await);
    w.change(&w.app, json!({"refresh_max_ttl": 100})).await;
    becomes(&verifier, &old, Err(Expired)).await;

    for verifier in [&verifier, &w.verifier().await] {
        assert_eq!(outcome(verifier, old.access_token()).await, Err(Expired));
        assert_eq!(outcome(verifier, young.access_token()).await.as_deref(), Ok("read write"));
    }
    w.server.clock.advance(100);
    assert_eq!(outcome(&verifier, young.access_token()).await, Err(Expired), "the earlier answer has run out");
    assert_eq!(outcome(&verifier, machine.access_token()).await.as_deref(), Ok("read write"));
}
