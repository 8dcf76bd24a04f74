//! Logins on the host's own page.
//!
//! The browser takes a challenge to the host. The host trades it, through the admin API, for a
//! verifier, which the browser brings back. Only the browser that began the login can use the
//! verifier, and only whoever logged in at the host gets to see it. No cookie results, so a host
//! login serves one authorization.

use serde::{Deserialize, Serialize};
use tokenwheel_core::client::Client;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::secret::{ExposeSecret, SecretString};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{StoreError, Ticket, TicketKind};
use url::Url;

use super::SealedQuery;

pub const HOST_RETURN_ROUTE: &str = "/oauth/resume";

const LIFETIME_SECONDS: u32 = 600;

/// A login that waits for the host's answer.
#[derive(Serialize, Deserialize)]
pub struct LoginChallenge {
    /// The authorization request's query.
    pub request: SealedQuery,
    /// Names the browser that began it.
    pub browser_seal: String,
}

impl TicketKind for LoginChallenge {
    const PREFIX: &'static str = "tw_challenge_";
}

/// The host's answer to a challenge. Its ticket names the user, unless the host rejected the login.
#[derive(Serialize, Deserialize)]
pub struct LoginVerifier {
    pub challenge: LoginChallenge,
    pub authenticated_at: Option<Timestamp>,
    pub methods: Option<Methods>,
}

impl TicketKind for LoginVerifier {
    const PREFIX: &'static str = "tw_login_";
}

impl LoginChallenge {
    /// Stores it, and gives the secret that the browser takes to the host.
    pub async fn issue(self, app: &App, client: &Client) -> Result<SecretString, StoreError> {
        app.store.issue_ticket(Ticket::new(self, app.now(), LIFETIME_SECONDS).for_client(client)).await
    }

    /// Spends the challenge and gives the URL at which the browser goes on; `None` if another
    /// answer came first. It is spent last, so the host can try again after a failure.
    pub async fn answer(
        self,
        app: &App,
        secret: &str,
        client: &Client,
        user: Option<&User>,
        authenticated_at: Option<Timestamp>,
        methods: Option<Methods>,
    ) -> Result<Option<String>, StoreError> {
        let mut ticket =
            Ticket::new(LoginVerifier { challenge: self, authenticated_at, methods }, app.now(), LIFETIME_SECONDS)
                .for_client(client);
        if let Some(user) = user {
            ticket = ticket.for_user(user);
        }
        let verifier = app.store.issue_ticket(ticket).await?;
        let is_first = app.store.remove_ticket::<Self>(secret, app.now()).await?;
        let url = format!("{}?login_verifier={}", app.issuer.endpoint(HOST_RETURN_ROUTE), verifier.expose_secret());
        Ok(is_first.then_some(url))
    }
}

/// The host's login page for this client, if it has one.
pub fn host_login_page<'a>(app: &'a App, client: &'a Client) -> Option<&'a str> {
    client.settings.login_url.as_deref().or(app.settings.login_url.as_ref().map(Url::as_str))
}
