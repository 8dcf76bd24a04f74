//! `/oauth/logout`: an app asks for its user to be signed out (OpenID Connect RP-Initiated Logout 1.0).
//!
//! An ID token is no credential: apps put it in URLs and logs. So the session that it names is ended
//! only in a browser where its user is signed in.

use std::sync::Arc;

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use tokenwheel_core::client::Client;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::IdClaims;
use tokenwheel_core::user::User;
use tokenwheel_store::{SessionFilter, StoreError};

use super::authorize::host_login_page;
use super::response::{Layout, html, redirect};
use super::return_to::ReturnTo;
use super::stop::{ErrorPage, Stop};
use super::visit::{Submitted, Visit};
use super::{sign_in, sign_out, signed_in};
use crate::app::App;
use crate::http::Params;

pub(crate) const ROUTE: &str = "/oauth/logout";

const PARAMETERS: [&str; 4] = ["id_token_hint", "client_id", "post_logout_redirect_uri", "state"];
/// The request has to fit in a URL even when it is encoded again as a `return_to`.
const MAX_QUERY_BYTES: usize = 8 * 1024;

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(begin).post(begin_by_post)).route("/oauth/logout/confirm", post(confirm))
}

#[derive(Template)]
#[template(path = "logout.html")]
struct QuestionPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    request: &'a str,
    client_name: Option<&'a str>,
    self_asserted: bool,
    /// `None` if nobody is signed in, so that the app's session can be ended only after `sign_in`.
    username: Option<&'a str>,
    sign_in: String,
}

#[derive(Template)]
#[template(path = "signed_out.html")]
struct SignedOutPage<'a> {
    layout: Layout<'a>,
    /// The hint's session goes on, because its user was not signed in here.
    app_keeps_access: bool,
    hint_is_lost: bool,
}

struct LogoutRequest {
    query: String,
    client: Option<Arc<Client>>,
    hint: Option<Hint>,
    /// There was a hint, but its key is gone.
    hint_is_lost: bool,
    /// With the `state` added.
    destination: Option<String>,
}

struct Hint {
    subject: String,
    session_id: SessionId,
    auth_time: Option<i64>,
}

async fn begin(visit: Visit) -> Result<Response, Stop> {
    let request = LogoutRequest::parse(&visit, &visit.params).await?;
    let is_live = request.names_live_session(&visit).await?;
    match signed_in::login(&visit).await? {
        // §2. A token from an earlier sign-in whose session is over cannot be played again and again.
        Some((user, at)) if request.hint_of(&user).is_some_and(|hint| is_live || hint.is_from_sign_in(at)) => {
            finish(&visit, &request, Some(&user)).await
        }
        Some((user, _)) => Ok(ask(&visit, &request, Some(&user))),
        None if is_live
            && request.client.as_ref().is_some_and(|client| host_login_page(&visit.app, client).is_none()) =>
        {
            Ok(ask(&visit, &request, None))
        }
        None => finish(&visit, &request, None).await,
    }
}

/// Another site's POST comes without our `SameSite=Lax` cookies. The GET that follows has them.
async fn begin_by_post(visit: Visit) -> Result<Response, Stop> {
    Ok(visit.go_to(&LogoutRequest::parse(&visit, &visit.params).await?.route()))
}

async fn confirm(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let params = Params::from_query(visit.params.get("request").unwrap_or_default())?;
    let request = LogoutRequest::parse(&visit, &params).await?;
    finish(&visit, &request, signed_in::user(&visit).await?.as_ref()).await
}

fn ask(visit: &Visit, request: &LogoutRequest, user: Option<&User>) -> Response {
    let page = QuestionPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        request: &request.query,
        client_name: request.client.as_ref().map(|client| client.settings.name.as_str()),
        self_asserted: request.client.as_ref().is_some_and(|client| client.settings.registration.is_self_asserted()),
        username: user.map(User::display_name),
        sign_in: ReturnTo::new(&request.route()).via(sign_in::ROUTE),
    };
    visit.form(StatusCode::OK, &page)
}

/// The session goes first: if that fails, the user is still signed in and can reload.
async fn finish(visit: &Visit, request: &LogoutRequest, user: Option<&User>) -> Result<Response, Stop> {
    if let Some(hint) = user.and_then(|user| request.hint_of(user)) {
        visit.app.store.revoke_sessions(hint.session(), EndReason::Logout, visit.now).await?;
    }
    let response = match &request.destination {
        Some(destination) => redirect(destination),
        None => {
            let app_keeps_access = request.names_live_session(visit).await?;
            let page = SignedOutPage { layout: visit.layout(), app_keeps_access, hint_is_lost: request.hint_is_lost };
            html(StatusCode::OK, &page)
        }
    };
    Ok(signed_in::end(visit, response).await?)
}

impl LogoutRequest {
    /// §4: a request with any fault ends nothing and is not redirected.
    async fn parse(visit: &Visit, params: &Params) -> Result<Self, Stop> {
        if let Some(name) = params.repeated().filter(|name| PARAMETERS.contains(name)) {
            return Err(refuse(format!("the parameter {name} is sent more than once")));
        }
        let known = params.iter().filter(|(name, _)| PARAMETERS.contains(name));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(known).finish();
        if query.len() > MAX_QUERY_BYTES {
            return Err(refuse("the request is longer than 8 KiB"));
        }
        // §4: nothing of it is used. But a key's rotation must not keep a user from signing out.
        if params.get("id_token_hint").is_some_and(|token| IdClaims::names_unknown_key(token, &visit.catalog.keys)) {
            return Ok(Self { query, client: None, hint: None, hint_is_lost: true, destination: None });
        }
        // §2: it must be ours, but may have expired.
        let claims = params.get("id_token_hint").map(|token| {
            let claims = IdClaims::decode(token, &visit.catalog.keys);
            let claims = claims.filter(|claims| claims.iss == visit.app.issuer.as_str());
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
            Some(id) => Some(visit.catalog.client(id).await?.ok_or_else(|| refuse("no client has this client_id"))?),
            None => None,
        };
        let destination = params.get("post_logout_redirect_uri").map(|uri| destination(client.as_deref(), uri, params));
        let destination = destination.transpose()?;
        let hint =
            claims.map(|claims| Hint { subject: claims.sub, session_id: claims.sid, auth_time: claims.auth_time });
        Ok(Self { query, client, hint, hint_is_lost: false, destination })
    }

    fn route(&self) -> String {
        format!("{ROUTE}?{}", self.query)
    }

    fn hint_of(&self, user: &User) -> Option<&Hint> {
        self.hint.as_ref().filter(|hint| hint.subject == user.id)
    }

    async fn names_live_session(&self, visit: &Visit) -> Result<bool, StoreError> {
        let Some(hint) = &self.hint else { return Ok(false) };
        let session = visit.app.store.token_state(Some(hint.session_id), None).await?.session;
        Ok(session.is_some_and(|session| session.ending(visit.now).is_none()))
    }
}

impl Hint {
    fn session(&self) -> SessionFilter {
        SessionFilter { session_id: Some(self.session_id), ..SessionFilter::default() }
    }

    fn is_from_sign_in(&self, authenticated_at: Timestamp) -> bool {
        self.auth_time == Some(authenticated_at.seconds())
    }
}

/// §3.
fn destination(client: Option<&Client>, uri: &str, params: &Params) -> Result<String, Stop> {
    let client = client.ok_or_else(|| refuse("post_logout_redirect_uri needs an id_token_hint or a client_id"))?;
    if client.settings.disabled {
        return Err(refuse("this client is disabled"));
    }
    if !client.settings.post_logout_redirect_uris.iter().any(|registered| registered == uri) {
        return Err(refuse("post_logout_redirect_uri is not registered for this client"));
    }
    let Some(state) = params.get("state") else { return Ok(uri.to_owned()) };
    let state = String::from_iter(form_urlencoded::byte_serialize(state.as_bytes())).replace('+', "%20");
    Ok(format!("{uri}{}state={state}", if uri.contains('?') { '&' } else { '?' }))
}

fn refuse(cause: impl Into<String>) -> Stop {
    Stop::Page(ErrorPage {
        status: StatusCode::BAD_REQUEST,
        title: "You have not been signed out",
        advice: "The app's request cannot be used. Start again to sign out here without it.",
        detail: Some(cause.into()),
        restart: Some(sign_out::ROUTE.to_owned()),
    })
}
