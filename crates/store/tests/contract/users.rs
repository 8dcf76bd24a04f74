//! Users, their consents, and counts of guesses.

use tokenwheel_core::consent::Consent;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::user::User;
use tokenwheel_store::{GuessLimit, Page, StoreError};
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::fixture::*;

on_both_stores!(
    ids_and_usernames_are_unique,
    only_a_real_change_of_permissions_counts,
    deleting_a_user_takes_all_they_hold,
    the_newer_consent_holds,
    guesses_are_limited_and_refunded
);

fn named(id: &str, username: &str) -> User {
    User { username: Some(username.into()), ..User::new(id.into(), at(0)) }
}

async fn ids_and_usernames_are_unique(backend: Backend) {
    let Fixture { store, database: _database } = Fixture::new(backend).await;
    store.create_user(named("a", "Zoë")).await.unwrap();
    store.create_user(named("b", "bob")).await.unwrap();
    assert_eq!(store.user_by_username(" ZOE\u{308}").await.unwrap().unwrap().id, "a");
    assert_eq!(store.user_or_create("b", at(1)).await.unwrap().display_name(), "bob");
    for (clash, cause) in [(named("a", "new"), "id"), (named("c", "BOB"), "username")] {
        assert!(matches!(store.create_user(clash).await, Err(StoreError::Conflict(text)) if text.contains(cause)));
    }
    let rename = store.update_user("a", at(1), |user| {
        user.username = Some("Bob".into());
        Ok(())
    });
    assert!(matches!(rename.await, Err(StoreError::Conflict(_))));
    let rest = store.list_users(None, Page { after: Some("a".into()), limit: 9 }).await.unwrap();
    assert_eq!(rest.iter().map(User::display_name).collect::<Vec<_>>(), ["bob"]);
}

async fn only_a_real_change_of_permissions_counts(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.store.create_user(named("ann", "ann")).await.unwrap();
    for (permissions, version) in [(Some("read write"), 1), (Some("write read"), 1), (Some(""), 2), (None, 3)] {
        f.store
            .update_user("ann", at(1), move |user| {
                user.standing.permissions = permissions.map(scopes);
                Ok(())
            })
            .await
            .unwrap();
        let standing = f.store.user("ann").await.unwrap().unwrap().standing;
        assert_eq!((standing.permissions, standing.permissions_version), (permissions.map(scopes), version));
    }
    assert_eq!(f.feed().await, ["user"]);
}

async fn deleting_a_user_takes_all_they_hold(backend: Backend) {
    let f = Fixture::new(backend).await;
    let (anns, bobs, code) = (f.start("app", "ann", 0).await, f.start("app", "bob", 0).await, f.code("ann").await);
    f.store.record_consent("ann", "app", Consent::default(), at(0)).await.unwrap();
    assert!(f.store.delete_user("ann", at(1)).await.unwrap());
    f.store.user_or_create("ann", at(2)).await.unwrap();
    assert_eq!((f.revoked_for(anns).await, f.revoked_for(bobs).await), (Some(EndReason::UserDeleted), None));
    assert!(f.store.ticket::<Code>(&code).await.unwrap().is_none());
    assert_eq!(f.store.consent("ann", "app").await.unwrap(), None);
}

async fn the_newer_consent_holds(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.store.user_or_create("ann", at(0)).await.unwrap();
    let consent = |granted, declined| Consent { granted: scopes(granted), declined: scopes(declined) };
    f.store.record_consent("ann", "app", consent("a b", "c"), at(0)).await.unwrap();
    f.store.record_consent("ann", "app", consent("c", "b"), at(1)).await.unwrap();
    assert_eq!(f.store.consent("ann", "app").await.unwrap(), Some(consent("a c", "b")));
}

async fn guesses_are_limited_and_refunded(backend: Backend) {
    let f = Fixture::new(backend).await;
    let limit = |name: &[u8], failures| GuessLimit::new(Digest::sha256(name), failures, 60);
    let both = [limit(b"user", 1), limit(b"address", 2)];
    let guess = async |limits: &[GuessLimit], seconds| f.store.count_attempt(limits, at(seconds)).await.unwrap();
    assert_eq!(guess(&both, 0).await, Ok(()));
    f.store.refund_attempt(&both).await.unwrap();
    assert_eq!(guess(&both, 0).await, Ok(()));
    assert_eq!(guess(&both, 59).await, Err(at(60)));
    assert_eq!(guess(&both[1..], 59).await, Ok(()), "a blocked guess is not counted");
    assert_eq!(guess(&both, 60).await, Ok(()));
}
