//! The section that lists the user's live logins, a page at a time. Tokens have their own.

use axum::Router;
use axum::response::Response;
use axum::routing::post;
use tokenwheel_core::caller::Caller;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{Page, SessionFilter, StoreError};

use super::{Done, tokens};
use crate::kit::{PageError, PageRequest, Submitted};

const PAGE_SIZE: usize = 10;
const BATCH: u32 = 100;

pub(super) fn routes() -> Router<App> {
    Router::new().route("/account/sessions/revoke", post(revoke)).route("/account/tokens/revoke", post(revoke))
}

pub(super) struct Section {
    pub(super) rows: Vec<Row>,
    pub(super) is_first_page: bool,
    /// The `before` of the next page.
    pub(super) older: Option<SessionId>,
}

pub(super) struct Row {
    pub(super) id: SessionId,
    pub(super) client_name: String,
    pub(super) started: String,
    pub(super) browser: Option<String>,
    pub(super) refreshed: Option<String>,
}

impl Section {
    pub(super) async fn load(visit: &PageRequest, user: &User) -> Result<Self, StoreError> {
        let before = visit.params.get("before").map(str::parse::<SessionId>).transpose()?;
        let (mut rows, mut after) = (Vec::new(), before);
        loop {
            let page = Page { after, limit: BATCH };
            let sessions = visit.app.store.list_sessions(&of(user), Some(visit.now), page).await?;
            after = sessions.get(BATCH as usize - 1).map(|last| last.id);
            for session in sessions {
                let client = visit.catalog.client_if_readable(&session.client_id).await?;
                if client.as_ref().is_some_and(|client| tokens::is_token(&session, client)) {
                    continue;
                }
                rows.push(Row {
                    id: session.id,
                    client_name: client.map_or(session.client_id, |client| client.settings.name.clone()),
                    started: session.created_at.to_the_minute(),
                    browser: session.terms.caller.as_ref().map(Caller::in_words),
                    refreshed: (session.counters.refreshes > 0).then(|| session.refreshed_at.to_the_minute()),
                });
            }
            if after.is_none() || rows.len() > PAGE_SIZE {
                break;
            }
        }
        let older = (rows.len() > PAGE_SIZE).then(|| rows[PAGE_SIZE - 1].id);
        rows.truncate(PAGE_SIZE);
        Ok(Self { rows, is_first_page: before.is_none(), older })
    }
}

pub(super) fn of(user: &User) -> SessionFilter {
    SessionFilter { subject: Some(user.id.clone()), ..SessionFilter::default() }
}

/// The filter names the user too, so another user's session matches nothing.
async fn revoke(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let user = super::user(&visit).await?;
    let id = visit.params.get("session_id").unwrap_or_default().parse::<SessionId>().map_err(StoreError::from)?;
    let filter = SessionFilter { session_id: Some(id), ..of(&user) };
    visit.app.store.revoke_sessions(filter, EndReason::User, visit.now).await?;
    Ok(visit.go_to(&Done::Revoked.route()))
}
