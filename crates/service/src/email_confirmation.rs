//! Links at which a user confirms an e-mail address. The outbox makes them, and a page takes them.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use tokenwheel_core::id::Epoch;
use tokenwheel_core::user::User;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use crate::App;

pub const ROUTE: &str = "/account/email/confirm";
const LIFETIME_SECONDS: u32 = 24 * 60 * 60;

#[derive(Serialize, Deserialize)]
pub struct Confirmation {
    pub subject: String,
    pub address: String,
    /// The link works only while this is the user's address, so an old one cannot undo a later change.
    pub replaces: Option<String>,
}

impl TicketKind for Confirmation {
    const PREFIX: &'static str = "tw_confirm_";
}

/// Gives the link. `None` if it is for a change of address, and the user has been revoked since they asked in `epoch`.
pub(crate) async fn issue(
    app: &App,
    user: &User,
    epoch: Epoch,
    address: String,
    replaces: Option<String>,
) -> Result<Option<String>, StoreError> {
    // Adding a second step changes the epoch too, and must not void the link that a sign-up has just sent.
    let is_change = replaces.as_ref() != Some(&address);
    if is_change && user.epoch != epoch {
        return Ok(None);
    }
    let ticket = Ticket::new(Confirmation { subject: user.id.clone(), address, replaces }, app.now(), LIFETIME_SECONDS);
    let secret = app.store.issue_ticket(if is_change { ticket.for_user(user) } else { ticket }).await?;
    Ok(Some(format!("{}?token={}", app.issuer.endpoint(ROUTE), secret.expose_secret())))
}
