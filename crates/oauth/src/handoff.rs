//! Hand-off grants: a host that has authenticated a user passes that user to a less trusted app.
//!
//! A grant is an HS256 JWT around the secret of a ticket. The ticket names the user, so the grant
//! holds nothing from which a username could be read or guessed.

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokenwheel_core::client::Client;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::same_secret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_core::user::username_key;
use tokenwheel_service::App;
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_service::http::ClientAddress;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

const JWT_TYPE: &str = "handoff+jwt";
/// Tighter for the pair, so that a thief at one address cannot keep the owner from using the grant.
const FAILURES_PER_GRANT_AND_ADDRESS: u32 = 20;
const FAILURES_PER_GRANT: u32 = 60;

/// What a grant stands for. Its ticket names the client and the user.
#[derive(Debug, Serialize, Deserialize)]
pub struct Handoff {
    pub scope: ScopeSet,
}

impl TicketKind for Handoff {
    const PREFIX: &'static str = "tw_handoff_";
}

#[derive(Deserialize)]
struct Claims {
    aud: String,
    jti: SecretString,
}

/// A grant that could be used a moment ago. Only spending its ticket settles who gets it.
pub struct UsableGrant {
    pub secret: SecretString,
    pub subject: String,
    pub ticket: Ticket<Handoff>,
}

/// A domain on which this server issues and accepts grants.
pub struct Domain(String);

impl Domain {
    /// The first that is configured.
    pub fn first(app: &App) -> Self {
        let listed = app.settings.handoff_domains.first().map(ToString::to_string);
        Self(comparable(listed.as_deref().or(app.issuer.url().host_str()).unwrap_or_default()))
    }

    pub fn named(app: &App, name: &str) -> Option<Self> {
        let name = comparable(name);
        let listed = app.settings.handoff_domains.iter().any(|domain| comparable(&domain.to_string()) == name);
        (listed || Self::first(app).0 == name).then_some(Self(name))
    }

    /// The request's `Host`, whatever its port.
    pub fn of_request(app: &App, headers: &HeaderMap) -> Option<Self> {
        Self::named(app, Authority::try_from(headers.get(header::HOST)?.as_bytes()).ok()?.host())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn comparable(name: &str) -> String {
    name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase()
}

/// The grants of one client on one domain.
pub struct Grants<'a> {
    pub app: &'a App,
    pub keys: &'a Keyring,
    pub client: &'a Client,
    pub domain: Domain,
    pub now: Timestamp,
}

impl Grants<'_> {
    pub async fn issue(&self, user: &User, scope: ScopeSet) -> Result<SecretString, StoreError> {
        let ticket = Ticket::new(Handoff { scope }, self.now, self.client.settings.handoff_ttl);
        let expires_at = ticket.expires_at;
        let secret = self.app.store.issue_ticket(ticket.for_client(self.client).for_user(user)).await?;
        let claims = json!({
            "iss": self.app.issuer.as_str(),
            "aud": self.domain.as_str(),
            "iat": self.now.seconds(),
            "exp": expires_at.seconds(),
            "jti": secret.expose_secret(),
        });
        Ok(self.keys.sign_hs256(JWT_TYPE, &claims))
    }

    /// Changes nothing, and does not say what is wrong with a grant.
    pub async fn check(&self, grant: &str) -> Result<Option<UsableGrant>, StoreError> {
        let claims = self.keys.verify_hs256::<Claims>(JWT_TYPE, grant);
        let Some(Claims { jti: secret, .. }) = claims.filter(|claims| claims.aud == self.domain.0) else {
            return Ok(None);
        };
        let ticket = self.app.store.ticket::<Handoff>(secret.expose_secret()).await?;
        let Some(ticket) = ticket.filter(|ticket| ticket.is_usable(self.now)) else { return Ok(None) };
        let (Some(source), Some(subject)) = (ticket.client_id(), ticket.subject()) else { return Ok(None) };
        let subject = subject.to_owned();
        Ok(self.accepts_from(source).await?.then_some(UsableGrant { secret, subject, ticket }))
    }

    /// The same for a login, which needs the user's name too. Only wrong names are counted.
    pub async fn check_login(
        &self,
        grant: &str,
        username: &str,
        from: ClientAddress,
    ) -> Result<Guess<UsableGrant>, StoreError> {
        let Some(usable) = self.check(grant).await? else { return Ok(Guess::Wrong) };
        let user = self.app.store.user(&usable.subject).await?;
        let Some(user) = user.filter(|user| !user.standing.disabled) else { return Ok(Guess::Wrong) };
        let (secret, seconds_left) = (usable.secret.expose_secret(), self.now.seconds_until(usable.ticket.expires_at));
        let limits = [
            ("hand-off by grant and address", format!("{} {secret}", from.0), FAILURES_PER_GRANT_AND_ADDRESS),
            ("hand-off by grant", secret.to_owned(), FAILURES_PER_GRANT),
        ]
        .map(|(purpose, who, failures)| guesses::limit(self.keys, purpose, &who, failures, seconds_left));
        let is_right = same_secret(&username_key(username), &username_key(user.display_name()));
        guesses::check(self.app, &limits, async { Ok(is_right.then_some(usable)) }).await
    }

    async fn accepts_from(&self, source: &str) -> Result<bool, StoreError> {
        if !self.client.settings.handoff_from.iter().any(|id| id == source) {
            return Ok(source == self.client.id);
        }
        let source = self.app.store.catalog().await?.client(source).await?;
        Ok(source.is_some_and(|source| !source.settings.disabled))
    }
}
