//! Tickets.

use serde::{Deserialize, Serialize};
use tokenwheel_core::session::EndReason;
use tokenwheel_store::{StartRefusal, TicketKind};
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::fixture::*;

on_both_stores!(
    a_ticket_is_spent_once_and_in_time,
    a_second_redemption_ends_the_session,
    tickets_die_with_their_owners
);

#[derive(Serialize, Deserialize)]
struct OtherKind(String);

impl TicketKind for OtherKind {
    const PREFIX: &'static str = "test_other_";
}

async fn a_ticket_is_spent_once_and_in_time(backend: Backend) {
    let f = Fixture::new(backend).await;
    let code = f.code("ann").await;
    let ticket = f.store.ticket::<Code>(&code).await.unwrap().unwrap();
    assert_eq!(
        (ticket.payload.0.as_str(), ticket.client_id(), ticket.subject()),
        ("payload", Some("app"), Some("ann"))
    );
    assert!(f.store.ticket::<OtherKind>(&code).await.unwrap().is_none());
    assert!(!f.store.spend_ticket::<OtherKind>(&code, at(0)).await.unwrap());
    for (seconds, spent) in [(600, false), (599, true), (599, false)] {
        assert_eq!(f.store.spend_ticket::<Code>(&code, at(seconds)).await.unwrap(), spent);
    }
}

async fn a_second_redemption_ends_the_session(backend: Backend) {
    let f = Fixture::new(backend).await;
    let code = f.code("ann").await;
    let redeem = async |seconds| f.store.redeem_ticket(&code, f.login("app", "ann", seconds).await).await.unwrap();
    assert_eq!(redeem(600).await.err(), Some(StartRefusal::TicketExpired));
    let id = redeem(599).await.unwrap().session.id;
    assert_eq!(redeem(700).await.err(), Some(StartRefusal::TicketReused));
    assert_eq!(f.revoked_for(id).await, Some(EndReason::CodeReuse));
}

async fn tickets_die_with_their_owners(backend: Backend) {
    let f = Fixture::new(backend).await;
    let refusal = async |code: &str| f.store.redeem_ticket(code, f.login("app", "ann", 2).await).await.unwrap().err();
    let mut both = of_user("ann");
    both.client_id = Some("app".into());
    for (filter, expected) in [
        (of_user("bob"), None),
        (of_user("ann"), Some(StartRefusal::TicketRevoked)),
        (of_client("app"), Some(StartRefusal::TicketRevoked)),
        (both, Some(StartRefusal::TicketRevoked)),
    ] {
        let code = f.code("ann").await;
        f.revoke(filter, 1).await;
        assert_eq!(refusal(&code).await, expected);
    }
    let code = f.code("ann").await;
    f.store
        .update_user("ann", at(1), |user| {
            user.password_hash = Some("new".into());
            Ok(())
        })
        .await
        .unwrap();
    assert_eq!(refusal(&code).await, Some(StartRefusal::TicketRevoked));
}
