//! A provider's back-channel logout (OpenID Connect Back-Channel Logout §2.5 to §2.8).

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::LOGOUT_EVENT;
use tokenwheel_jose::Jws;
use tokenwheel_service::ErrorCode::InvalidRequest;
use tokenwheel_service::OAuthError;
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_service::http::uncached_json;
use tokenwheel_store::{AuditEntry, Identity, Provider, SessionFilter, Ticket, TicketKind};

use super::assertion::mark;
use super::discovery::Witness;
use super::signed::{LEEWAY_SECONDS, MAX_TOKEN_AGE_SECONDS, Signed};
use super::{Upstream, check_subject};
use crate::request::OAuthRequest;

pub const LOGOUT_ROUTE: &str = "/sign-in/providers/{id}/logout";

/// Each makes this server fetch from the provider.
const REFUSALS_PER_ADDRESS: u32 = 60;
const WINDOW_SECONDS: u32 = 60;

/// A token that has been acted on. A replay must not end the sessions that its user has started since.
#[derive(Serialize, Deserialize)]
struct Handled {}

impl TicketKind for Handled {
    const PREFIX: &'static str = "tw_logout_";
}

struct Logout {
    id: String,
    subject: Option<String>,
    session: Option<String>,
    issued_at: Timestamp,
}

pub(crate) async fn receive(Path(provider_id): Path<String>, request: OAuthRequest) -> Result<Response, OAuthError> {
    let OAuthRequest { app, now, .. } = &request;
    // One that is disabled is still heard.
    let provider = app.store.providers().await?.into_iter().find(|provider| provider.id == provider_id);
    let provider = provider.ok_or_else(|| InvalidRequest.because("there is no such provider"))?;
    let logout = verified(&request, &provider).await?;
    let handled = mark(&provider, "jti", &logout.id);
    if app.store.ticket::<Handled>(&handled).await?.is_none() {
        end_sessions(&request, &provider, logout).await?;
        let ticket = Ticket::new(Handled {}, *now, MAX_TOKEN_AGE_SECONDS + 2 * LEEWAY_SECONDS);
        app.store.issue_ticket_as(&handled, ticket).await?;
    }
    Ok(uncached_json(StatusCode::OK, &json!({})))
}

async fn verified(request: &OAuthRequest, provider: &Provider) -> Result<Logout, OAuthError> {
    let OAuthRequest { app, catalog, address, .. } = request;
    let (token, mut fault) = (request.required("logout_token")?, String::new());
    // What is no logout token at all costs no fetch, and is not counted.
    if Jws::split(token)
        .and_then(|jws| jws.claims::<Value>())
        .is_none_or(|claims| !claims["events"][LOGOUT_EVENT].is_object())
    {
        return Err(InvalidRequest.because("the logout_token is refused: it is no JWT whose events have the logout"));
    }
    let attempt = async {
        let upstream =
            Upstream::discover(app, &catalog.keys, provider).await.map_err(|cause| OAuthError::unavailable(&cause))?;
        let Witness::IdToken { jwks, .. } = &upstream.endpoints.witness else {
            return Err(InvalidRequest.because("this provider signs no tokens"));
        };
        let keys = upstream.signing_keys(jwks).await.map_err(|cause| OAuthError::unavailable(&cause))?;
        Ok(upstream.check_signed(token, &keys).and_then(read).map_err(|cause| fault = cause.0).ok())
    };
    let limit = guesses::limit(
        &catalog.keys,
        "logout tokens by address",
        &address.0.to_string(),
        REFUSALS_PER_ADDRESS,
        WINDOW_SECONDS,
    );
    match guesses::check(app, &[limit], attempt).await? {
        Guess::Right(logout) => Ok(logout),
        Guess::Wrong => Err(InvalidRequest.because(format!("the logout_token is refused: {fault}"))),
        Guess::Throttled { seconds } => {
            Err(OAuthError::throttled("too many bad logout tokens came from this address", seconds))
        }
    }
}

/// §2.6.
fn read(signed: Signed) -> Result<Logout, Invalid> {
    let claims = &signed.claims;
    Invalid::unless(claims.get("nonce").is_none(), "it has a nonce")?;
    let id = claims["jti"].as_str().ok_or_else(|| Invalid::new("it lacks jti"))?;
    let (subject, session) = (claims["sub"].as_str().map(|sub| signed.subject(sub)), claims["sid"].as_str());
    Invalid::unless(subject.is_some() || session.is_some(), "it has neither sub nor sid")?;
    subject.as_deref().map(check_subject).transpose()?;
    Ok(Logout { id: id.to_owned(), subject, session: session.map(str::to_owned), issued_at: signed.issued_at })
}

/// §2.7. With a `sid`, only what came from that sign-in: the user may have left one device. Without, all that they hold.
async fn end_sessions(request: &OAuthRequest, provider: &Provider, logout: Logout) -> Result<(), OAuthError> {
    let OAuthRequest { app, now, .. } = request;
    let mut theirs = SessionFilter::default();
    if let Some(upstream_subject) = logout.subject.clone() {
        let identity = Identity { provider: provider.id.clone(), upstream_subject, created_at: *now };
        theirs.subject = app.store.user_by_identity(&identity).await?.map(|user| user.id);
    }
    // One that comes late must not end a sign-in since.
    theirs.created_before = Some(logout.issued_at.plus_seconds(LEEWAY_SECONDS)).filter(|latest| latest < now);
    let filters: Vec<SessionFilter> = match &logout.session {
        None => theirs.subject.is_some().then(|| theirs.clone()).into_iter().collect(),
        // A sign-in whose ID token had no `sid` is marked with its subject.
        Some(id) => [Some(mark(provider, "sid", id)), logout.subject.map(|subject| mark(provider, "sub", &subject))]
            .into_iter()
            .flatten()
            .map(|mark| SessionFilter { upstream_login: Some(mark), ..theirs.clone() })
            .collect(),
    };
    let mut ended = 0;
    for filter in filters {
        ended += app.store.revoke_sessions(filter, EndReason::ProviderLogout, *now).await?;
    }
    if ended > 0 {
        let (actor, detail) = (format!("provider:{}", provider.id), json!({"sessions": ended}));
        app.store.audit(AuditEntry::new(actor, "provider_logout", theirs.subject.as_deref(), detail, *now)).await?;
    }
    Ok(())
}
