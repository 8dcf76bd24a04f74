//! Removing dead rows.

use futures_util::future::join_all;
use tokenwheel_core::secret::Digest;
use tokenwheel_store::{GuessLimit, SweepCursor};
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::fixture::*;

on_both_stores!(dead_rows_go_and_none_too_early, a_pass_covers_more_rows_than_one_step);

async fn pass(f: &Fixture, retention: u32, seconds: i64) {
    let mut cursor = Some(SweepCursor::default());
    while let Some(from) = cursor {
        cursor = f.store.sweep(from, retention, at(seconds)).await.unwrap();
    }
}

async fn dead_rows_go_and_none_too_early(backend: Backend) {
    let f = Fixture::new(backend).await;
    let (live, reused) = (f.start("app", "ann", 0).await, f.start("app", "ann", 0).await);
    f.refresh(reused, 0, 0).await;
    f.refresh(reused, 0, 100).await;
    f.code("ann").await;
    let limit = GuessLimit::new(Digest::sha256(b"ann"), 5, 1000);
    f.store.count_attempt(&[limit], at(0)).await.unwrap().unwrap();
    let rows = async || {
        join_all(["sessions", "session_events", "feed", "tickets", "throttles"].map(|table| f.database.count(table)))
            .await
    };

    pass(&f, 0, 899).await;
    assert_eq!(rows().await, [2, 1, 1, 1, 1], "an access token is still running");
    pass(&f, 5000, 5099).await;
    assert_eq!(rows().await, [2, 1, 0, 0, 0], "the session is retained");
    pass(&f, 5000, 5101).await;
    assert_eq!(rows().await, [1, 0, 0, 0, 0]);
    assert_eq!(f.revoked_for(live).await, None);
}

async fn a_pass_covers_more_rows_than_one_step(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.start("app", "bob", 5).await;
    for _ in 0..11 {
        join_all((0..50).map(|n| f.start("app", "ann", n))).await;
    }
    assert_eq!(f.revoke(of_user("ann"), 60).await, 550);
    pass(&f, 0, 9000).await;
    assert_eq!((f.database.count("sessions").await, f.database.count("feed").await), (1, 0));
}
