//! New recovery codes, and the one page that shows them.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::totp::{generate_recovery_codes, recovery_code_digest};
use tokenwheel_core::user::User;

use super::changed_meanwhile;
use crate::kit::{Layout, PageError, PageRequest};

#[derive(Template)]
#[template(path = "account/recovery_codes.html")]
struct RecoveryCodesPage<'a> {
    layout: Layout<'a>,
    codes: &'a [String],
    onward: String,
}

/// The page, and what to store.
pub(super) fn generate(visit: &PageRequest, user: &User) -> (Response, Vec<Digest>) {
    let codes = generate_recovery_codes();
    let digests = codes.iter().map(|code| recovery_code_digest(&visit.catalog.keys, &user.id, code)).collect();
    let page = RecoveryCodesPage { layout: visit.layout(), codes: &codes, onward: super::onward(visit, super::ROUTE) };
    (visit.form(StatusCode::OK, &page), digests)
}

/// `route` is the page that asked.
pub(super) async fn renew(visit: &PageRequest, user: &User, route: &str) -> Result<Response, PageError> {
    let (page, digests) = generate(visit, user);
    let renewed = visit.app.store.renew_recovery_codes(user, digests, visit.now).await?;
    renewed.then_some(page).ok_or_else(|| changed_meanwhile(route))
}
