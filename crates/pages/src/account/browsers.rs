//! The section that lists the browsers in which the user is signed in to these pages.

use axum::Router;
use axum::response::Response;
use axum::routing::post;
use tokenwheel_core::caller::Caller;
use tokenwheel_service::App;
use tokenwheel_store::StoreError;

use super::Done;
use crate::kit::{PageError, PageRequest, Submitted};
use crate::sign_in::SignedIn;

pub(super) fn routes() -> Router<App> {
    Router::new().route("/account/browsers/sign-out", post(sign_out))
}

pub(super) struct Row {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) since: String,
    pub(super) is_this_one: bool,
}

pub(super) async fn load(visit: &PageRequest, signed_in: &SignedIn) -> Result<Vec<Row>, StoreError> {
    let sign_ins = visit.app.store.sign_ins(&signed_in.user.id, visit.now).await?;
    let rows = sign_ins.iter().map(|sign_in| Row {
        id: sign_in.id(),
        name: sign_in.caller.as_ref().map_or_else(|| "An unknown browser".to_owned(), Caller::in_words),
        since: sign_in.created_at.to_the_minute(),
        is_this_one: sign_in.has_secret(signed_in.secret()),
    });
    Ok(rows.collect())
}

async fn sign_out(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let sign_ins = visit.app.store.sign_ins(&super::user(&visit).await?.id, visit.now).await?;
    if let Some(sign_in) = sign_ins.iter().find(|sign_in| visit.params.get("sign_in_id") == Some(&sign_in.id())) {
        visit.app.store.end_sign_in(sign_in).await?;
    }
    Ok(visit.go_to(&Done::SignedOut.route()))
}
