//! Refreshing, looking up and revoking sessions.

use tokenwheel_core::attempt::AttemptHash;
use tokenwheel_core::client::OnReuse;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::rotation::{Decision, Refusal};
use tokenwheel_core::session::{EVENTS_KEPT, EndReason};
use tokenwheel_store::{Page, SessionFilter};
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::fixture::*;

on_both_stores!(
    what_a_refresh_answers_is_what_is_stored,
    only_the_latest_events_are_kept,
    filters_list_count_and_revoke_alike,
    the_first_ending_stands,
    single_tokens_and_their_use_are_recorded
);

async fn what_a_refresh_answers_is_what_is_stored(backend: Backend) {
    let f = Fixture::new(backend).await;
    let id = f.start("app", "ann", 0).await;
    for (generation, decision) in
        [(0, Decision::Rotate), (0, Decision::Repeat), (7, Decision::Rotate), (0, Decision::Refuse(Refusal::Reuse))]
    {
        let mut request = f.request(id, generation, 5).await;
        request.presented.attempt = AttemptHash::of(b"0123456789abcdef").ok();
        let refreshed = f.store.refresh(request).await.unwrap().unwrap();
        assert_eq!((refreshed.decision, refreshed.session), (decision, f.session(id).await));
    }
    assert_eq!(f.revoked_for(id).await, Some(EndReason::Reuse));
    assert_eq!(f.feed().await, ["session"]);
    let unknown = SessionId::generate(at(0));
    assert!(f.store.refresh(f.request(unknown, 0, 0).await).await.unwrap().is_none());
    assert!(f.store.session(unknown).await.unwrap().is_none());
}

async fn only_the_latest_events_are_kept(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.configure(0, |settings| settings.on_reuse = OnReuse::Refuse).await;
    let id = f.start("app", "ann", 0).await;
    f.refresh(id, 0, 0).await;
    for seconds in 100..130 {
        f.refresh(id, 0, seconds).await;
    }
    let (session, events) = f.store.session(id).await.unwrap().unwrap();
    assert_eq!(session.counters.reuses, 30);
    assert_eq!(
        events.iter().map(|event| event.at).collect::<Vec<_>>(),
        (130 - EVENTS_KEPT as i64..130).map(at).collect::<Vec<_>>()
    );
}

async fn filters_list_count_and_revoke_alike(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.store.create_client(client("other")).await.unwrap();
    let ids = [
        f.start("app", "ann", 1).await,
        f.start("app", "bob", 2).await,
        f.start("other", "ann", 3).await,
        f.start("other", "bob", 4).await,
        f.start("app", "cy", 5).await,
    ];
    let list = async |filter: &SessionFilter, live_at, page| {
        f.store.list_sessions(filter, live_at, page).await.unwrap().iter().map(|session| session.id).collect::<Vec<_>>()
    };
    let all = SessionFilter::default();
    assert_eq!(list(&all, None, Page { after: Some(ids[3]), limit: 2 }).await, [ids[2], ids[1]]);
    for (filter, expected) in [
        (SessionFilter { created_after: Some(at(1)), created_before: Some(at(3)), ..all.clone() }, ids[1]),
        (SessionFilter { subject: Some("ann".into()), ..of_client("other") }, ids[2]),
        (of_user("ann"), ids[0]),
        (of_client("other"), ids[3]),
        (only(ids[4]), ids[4]),
    ] {
        assert_eq!(list(&filter, Some(at(9)), first(9)).await, [expected], "{filter:?}");
        assert_eq!(f.store.count_live_sessions(&filter, at(9)).await.unwrap(), 1);
        assert_eq!(f.revoke(filter, 9).await, 1);
        assert_eq!(f.revoked_for(expected).await, Some(EndReason::Operator));
    }
    assert_eq!(f.feed().await.iter().filter(|kind| *kind == "session").count(), 5);
    assert_eq!(list(&all, None, first(9)).await.len(), 5);
}

async fn the_first_ending_stands(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.configure(0, |settings| settings.refresh_idle_ttl = Some(10)).await;
    let (idle, left) = (f.start("app", "ann", 0).await, f.start("app", "ann", 0).await);
    f.store.revoke_sessions(only(left), EndReason::Logout, at(1)).await.unwrap();
    assert_eq!(f.revoke(of_user("ann"), 10).await, 0);
    assert_eq!(f.refresh(left, 0, 11).await, Decision::Refuse(Refusal::Ended(EndReason::Logout)));
    assert_eq!(f.refresh(idle, 0, 11).await, Decision::Refuse(Refusal::Ended(EndReason::Idle)));
    assert!(f.revoked_for(idle).await.is_some(), "its access token must die too");
}

async fn single_tokens_and_their_use_are_recorded(backend: Backend) {
    let f = Fixture::new(backend).await;
    let id = f.start("app", "ann", 0).await;
    for _ in 0..2 {
        f.store.revoke_access_token("dead", at(900), at(0)).await.unwrap();
    }
    let (dead, alive) =
        tokio::join!(f.store.token_state(Some(id), Some("dead")), f.store.token_state(None, Some("alive")));
    let (dead, alive) = (dead.unwrap(), alive.unwrap());
    assert!(dead.revoked && dead.user.is_some() && dead.session.unwrap().revoked.is_none());
    assert!(!alive.revoked && alive.session.is_none());

    f.refresh(id, 0, 1).await;
    for (generation, seen) in [(0, 0), (1, 1), (0, 1), (9, 1)] {
        f.store.mark_seen(id, generation).await.unwrap();
        assert_eq!(f.session(id).await.seen_generation, seen);
    }
}
