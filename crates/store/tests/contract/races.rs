//! Operations that meet.

use std::time::Duration;

use futures_util::future::join_all;
use tokenwheel_core::consent::Consent;
use tokenwheel_core::rotation::{Decision, Refusal};
use tokenwheel_core::scope::ScopeDefinition;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::user::User;
use tokenwheel_store::{GuessLimit, Store, StoreError};
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::fixture::*;

on_both_stores!(
    a_ticket_has_one_winner,
    guesses_at_once_keep_to_the_limit,
    many_refreshes_rotate_once,
    a_revocation_beats_a_refresh,
    a_revocation_beats_a_login,
    deleting_a_user_and_a_client_at_once,
    a_failing_write_leaves_its_neighbours_alone,
    renames_to_one_username_have_one_winner,
    a_refresh_that_waited_behind_a_bulk_change_costs_no_token
);

/// Another node where there can be one, so that the database's locks are what decides.
async fn second_node(f: &Fixture, backend: Backend) -> Store {
    if backend == Backend::Postgres { open(&f.database).await } else { f.store.clone() }
}

async fn a_ticket_has_one_winner(backend: Backend) {
    let f = Fixture::new(backend).await;
    let (spent, redeemed, login) = (f.code("ann").await, f.code("ann").await, f.login("app", "ann", 1).await);
    let spends = join_all((0..8).map(|_| f.store.spend_ticket::<Code>(&spent, at(1)))).await;
    assert_eq!(spends.into_iter().map(Result::unwrap).filter(|won| *won).count(), 1);
    let logins = join_all((0..8).map(|_| f.store.redeem_ticket(&redeemed, login.clone()))).await;
    assert_eq!(logins.into_iter().flat_map(Result::unwrap).count(), 1);
    assert_eq!(f.database.count("sessions").await, 1);
}

async fn guesses_at_once_keep_to_the_limit(backend: Backend) {
    let f = Fixture::new(backend).await;
    let limits = [GuessLimit::new(Digest::sha256(b"ann"), 3, 60)];
    let guesses = join_all((0..8).map(|_| f.store.count_attempt(&limits, at(0)))).await;
    assert_eq!(guesses.into_iter().flat_map(Result::unwrap).count(), 3);
}

async fn many_refreshes_rotate_once(backend: Backend) {
    let f = Fixture::new(backend).await;
    let nodes = [f.store.clone(), second_node(&f, backend).await];
    let id = f.start("app", "ann", 0).await;
    for generation in 0..5 {
        let request = f.request(id, generation, 1).await;
        let answers = join_all((0..20).map(|n| nodes[n % 2].refresh(request.clone()))).await;
        let answers: Vec<_> = answers.into_iter().map(|answer| answer.unwrap().unwrap()).collect();
        let count = |decision| answers.iter().filter(|answer| answer.decision == decision).count();
        assert_eq!((count(Decision::Rotate), count(Decision::Repeat)), (1, 19));
        assert!(answers.iter().all(|answer| answer.session.generation == generation + 1));
    }
    assert_eq!(f.session(id).await.counters.retries, 5 * 19);
}

async fn a_revocation_beats_a_refresh(backend: Backend) {
    let f = Fixture::new(backend).await;
    let other = second_node(&f, backend).await;
    for round in 0..15 {
        let id = f.start("app", "ann", 0).await;
        let filter = [only(id), of_user("ann"), of_client("app")][round % 3].clone();
        let request = f.request(id, 0, 1).await;
        let (refreshed, revoked) = tokio::join!(other.refresh(request), f.revoke(filter, 1));
        let generation = refreshed.unwrap().unwrap().session.generation;
        assert_eq!(revoked, 1);
        assert_eq!(f.refresh(id, generation, 2).await, Decision::Refuse(Refusal::Ended(EndReason::Operator)));
    }
}

/// The code was issued before the revocation, so whichever comes first, nothing may be left of it.
async fn a_revocation_beats_a_login(backend: Backend) {
    let f = Fixture::new(backend).await;
    let mut both = of_user("ann");
    both.client_id = Some("app".into());
    for filter in [of_user("ann"), of_client("app"), both].iter().cycle().take(21) {
        let (code, login) = (f.code("ann").await, f.login("app", "ann", 1).await);
        let (redeemed, _) = tokio::join!(f.store.redeem_ticket(&code, login), f.revoke(filter.clone(), 1));
        assert!(redeemed.is_ok());
        assert_eq!(f.store.count_live_sessions(filter, at(1)).await.unwrap(), 0, "{filter:?}");
    }
}

async fn deleting_a_user_and_a_client_at_once(backend: Backend) {
    let f = Fixture::new(backend).await;
    for _ in 0..10 {
        f.start("app", "ann", 0).await;
        f.store.record_consent("ann", "app", Consent::default(), at(0)).await.unwrap();
        let (client_gone, user_gone) =
            tokio::join!(f.store.delete_client("app", at(1)), f.store.delete_user("ann", at(1)));
        assert!(client_gone.unwrap() && user_gone.unwrap());
        f.store.create_client(client("app")).await.unwrap();
    }
}

/// On SQLite these share commits. One kind fails after it has written, the other on a damaged row.
async fn a_failing_write_leaves_its_neighbours_alone(backend: Backend) {
    let f = Fixture::new(backend).await;
    f.store.change_scope("read", at(0), |_| Ok(Some(Default::default()))).await.unwrap();
    f.store.user_or_create("damaged", at(0)).await.unwrap();
    f.database.sql("UPDATE users SET attributes = '{'").await;
    let trio = async |n: u32| {
        let blank = ScopeDefinition { description: Some(String::new()), ..Default::default() };
        tokio::join!(
            f.store.create_user(User::new(format!("user{n}"), at(0))),
            f.store.change_scope("read", at(0), |_| Ok(Some(blank))),
            f.store.update_user("damaged", at(0), |_| Ok(()))
        )
    };
    for (created, invalid, damaged) in join_all((0..10).map(trio)).await {
        created.unwrap();
        assert!(matches!(invalid, Err(StoreError::Invalid(_))), "{invalid:?}");
        assert!(matches!(damaged, Err(StoreError::Unreadable(_))), "{damaged:?}");
    }
    assert_eq!((f.database.count("users").await, f.database.count("scopes").await), (11, 1));
}

async fn renames_to_one_username_have_one_winner(backend: Backend) {
    let f = Fixture::new(backend).await;
    let ids: Vec<String> = (0..8).map(|n| format!("user{n}")).collect();
    join_all(ids.iter().map(async |id| f.store.user_or_create(id, at(0)).await.unwrap())).await;
    for round in 0..10 {
        let rename = move |user: &mut User| {
            user.username = Some(format!("name{round}"));
            Ok(())
        };
        let renamed = join_all(ids.iter().map(|id| f.store.update_user(id, at(0), rename))).await;
        let refusals: Vec<_> = renamed.into_iter().filter_map(Result::err).collect();
        assert_eq!(refusals.len(), 7);
        for refusal in refusals {
            assert!(matches!(&refusal, StoreError::Conflict(cause) if cause.contains("is taken")), "{refusal}");
        }
    }
}

/// The wait is real, because the store measures it with the monotonic clock.
async fn a_refresh_that_waited_behind_a_bulk_change_costs_no_token(backend: Backend) {
    let f = Fixture::new(backend).await;
    let id = f.start("app", "ann", 0).await;
    let request = f.request(id, 0, 1).await;
    let bulk_change = async {
        if backend == Backend::Postgres {
            f.database
                .sql("SELECT id FROM sessions FOR UPDATE; SELECT pg_advisory_xact_lock(7301), pg_sleep(3.5)")
                .await;
        } else {
            let slow = |_: &mut User| {
                std::thread::sleep(Duration::from_secs(3));
                Ok(())
            };
            f.store.update_user("ann", at(1), slow).await.unwrap();
        }
    };
    let behind_it = async {
        let held = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND objid = 7301 AND granted";
        while backend == Backend::Postgres && f.database.sql(held).await.is_empty() {}
        f.store.refresh(request).await
    };
    let ((), refreshed) = tokio::join!(bulk_change, behind_it);
    assert!(refreshed.is_err(), "{refreshed:?}");
    assert_eq!(f.refresh(id, 0, 100).await, Decision::Rotate);
}
