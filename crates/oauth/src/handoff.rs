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
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

const JWT_TYPE: &str = "handoff+jwt";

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

    async fn accepts_from(&self, source: &str) -> Result<bool, StoreError> {
        if !self.client.settings.handoff_from.iter().any(|id| id == source) {
            return Ok(source == self.client.id);
        }
        let source = self.app.store.catalog().await?.client(source).await?;
        Ok(source.is_some_and(|source| !source.settings.disabled))
    }
}
