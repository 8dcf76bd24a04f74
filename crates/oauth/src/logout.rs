//! An app's request for its user to be signed out (OpenID Connect RP-Initiated Logout 1.0).

use std::sync::Arc;

use tokenwheel_core::client::Client;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::redirect;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::IdClaims;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_service::http::Params;
use tokenwheel_store::{Catalog, SessionFilter, StoreError};

use crate::authorization::host_login_page;

pub const ROUTE: &str = "/oauth/logout";

const PARAMETERS: [&str; 4] = ["id_token_hint", "client_id", "post_logout_redirect_uri", "state"];

/// The request has to fit in a URL even when it is encoded again as a `return_to`.
const MAX_QUERY_BYTES: usize = 8 * 1024;

pub struct LogoutRequest {
    pub query: String,
    pub client: Option<Arc<Client>>,
    pub hint: Option<Hint>,
    /// There was a hint, but its key is gone.
    pub hint_is_lost: bool,
    /// With the `state` added.
    pub destination: Option<String>,
}

/// What `id_token_hint` names.
pub struct Hint {
    subject: String,
    session_id: SessionId,
    auth_time: Option<i64>,
}

pub enum LogoutError {
    /// The text is for the app's developer.
    BadRequest(String),
    Store(StoreError),
}

impl From<StoreError> for LogoutError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl LogoutRequest {
    /// §4: a request with any fault ends nothing and is not redirected.
    pub async fn parse(app: &App, catalog: &Catalog, params: &Params) -> Result<Self, LogoutError> {
        if let Some(name) = params.repeated().filter(|name| PARAMETERS.contains(name)) {
            return Err(refuse(format!("the parameter {name} is sent more than once")));
        }
        let known = params.iter().filter(|(name, _)| PARAMETERS.contains(name));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(known).finish();
        if query.len() > MAX_QUERY_BYTES {
            return Err(refuse("the request is longer than 8 KiB"));
        }
        // §4: nothing of it is used. But a key's withdrawal must not keep a user from signing out.
        let is_lost = |token| {
            IdClaims::names_unknown_key(token, &catalog.keys) && IdClaims::decode(token, &catalog.keys).is_none()
        };
        if params.get("id_token_hint").is_some_and(is_lost) {
            return Ok(Self { query, client: None, hint: None, hint_is_lost: true, destination: None });
        }
        // §2: it must be ours, but may have expired.
        let claims = params.get("id_token_hint").map(|token| {
            let claims = IdClaims::decode(token, &catalog.keys);
            let claims = claims.filter(|claims| claims.iss == app.issuer.as_str());
            claims.ok_or_else(|| refuse("id_token_hint is not an ID token of this server"))
        });
        let claims = claims.transpose()?;
        let client_id = match (params.get("client_id"), claims.as_ref().map(|claims| claims.aud.as_str())) {
            (Some(named), Some(audience)) if named != audience => {
                return Err(refuse("id_token_hint was issued to another client than client_id"));
            }
            (named, audience) => named.or(audience),
        };
        let client = match client_id {
            Some(id) => Some(catalog.client(id).await?.ok_or_else(|| refuse("no client has this client_id"))?),
            None => None,
        };
        let destination = params.get("post_logout_redirect_uri").map(|uri| destination(client.as_deref(), uri, params));
        let destination = destination.transpose()?;
        let hint = claims.map(|claims| Hint {
            subject: claims.sub,
            session_id: claims.sid,
            auth_time: claims.login.auth_time,
        });
        Ok(Self { query, client, hint, hint_is_lost: false, destination })
    }

    pub fn route(&self) -> String {
        format!("{ROUTE}?{}", self.query)
    }

    pub fn hint_of(&self, user: &User) -> Option<&Hint> {
        self.hint.as_ref().filter(|hint| hint.subject == user.id)
    }

    /// The hint's session, even if it has ended.
    pub async fn session(&self, app: &App) -> Result<Option<Session>, StoreError> {
        let Some(hint) = &self.hint else { return Ok(None) };
        Ok(app.store.token_state(Some(hint.session_id), None).await?.session)
    }

    /// Whether the app's users sign in at a host, and so are never signed in here.
    pub fn is_hosted(&self, app: &App) -> bool {
        self.client.as_ref().is_some_and(|client| host_login_page(app, client).is_some())
    }
}

impl Hint {
    pub fn session(&self) -> SessionFilter {
        SessionFilter { session_id: Some(self.session_id), ..SessionFilter::default() }
    }

    pub fn is_from_sign_in(&self, authenticated_at: Timestamp) -> bool {
        self.auth_time.unwrap_or_default() == authenticated_at.seconds()
    }
}

/// §3.
fn destination(client: Option<&Client>, uri: &str, params: &Params) -> Result<String, LogoutError> {
    let client = client.ok_or_else(|| refuse("post_logout_redirect_uri needs an id_token_hint or a client_id"))?;
    if client.settings.disabled {
        return Err(refuse("this client is disabled"));
    }
    if !client.settings.post_logout_redirect_uris.iter().any(|registered| redirect::matches(registered, uri)) {
        return Err(refuse("post_logout_redirect_uri is not registered for this client"));
    }
    let Some(state) = params.get("state") else { return Ok(uri.to_owned()) };
    let state = String::from_iter(form_urlencoded::byte_serialize(state.as_bytes())).replace('+', "%20");
    Ok(format!("{uri}{}state={state}", if uri.contains('?') { '&' } else { '?' }))
}

fn refuse(cause: impl Into<String>) -> LogoutError {
    LogoutError::BadRequest(cause.into())
}
