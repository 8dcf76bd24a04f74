//! `/session/login`, `/session/refresh` and `/session/end`.

use axum::http::StatusCode;
use axum::response::Response;
use secrecy::ExposeSecret;
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::{EndReason, Terms};
use tokenwheel_core::user::{User, username_key};
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_service::metrics::Outcome;
use tokenwheel_store::{GuessLimit, SessionFilter, SessionStart};
use tokenwheel_store::{KeyedLogin, Started};

use super::PROFILE;
use super::agent::{AgentCall, session_token};
use super::call::{Call, Unverified, text};
use super::cardholder::is_ephemeral;
use super::credentials::{integrator_key, is_agent, password_key};
use super::error::ApiError;
use super::grants;
use super::key::{KEY_BYTES, Key};

const PROOF: &str = "password_proof";
/// The name is from the vendor's older API.
const GRANT: &str = "userCredentialGrant";
const WINDOW_SECONDS: u32 = 15 * 60;
/// An agent's username has no such limit: with one, anybody could lock out every front end.
const FAILURES_PER_CARDHOLDER: u32 = 100;
const FAILURES_PER_USERNAME_AND_ADDRESS: u32 = 20;
const FAILURES_PER_ADDRESS: u32 = 100;

pub(super) async fn log_in(request: Unverified) -> Result<Response, ApiError> {
    let client_id = request.app_name()?.to_owned();
    let client = request.catalog.client(&client_id).await?.filter(|client| PROFILE.serves(client));
    let key = client.as_ref().map(|client| integrator_key(&request.catalog.keys, client)).transpose()?.flatten();
    let call = request.verify(key)?;
    let client = client.ok_or_else(|| ApiError::forbidden("there is no such app"))?;
    call.check_app_key(&client)?;
    let (body, Unverified { app, catalog, now, .. }) = (call.body()?, &call.request);
    let username = text(&body, "username")?;
    Invalid::check_text("username", username, 255)?;
    let (session_key, server_public_key) = Key::agree(text(&body, "client_public_key")?)?
        .ok_or_else(|| ApiError::bad_request("client_public_key must be base64 of a point on the curve P-256"))?;

    let (subject, login) = match (body.contains_key(GRANT), body.contains_key(PROOF)) {
        (true, true) => return Err(ApiError::bad_request(format!("send {PROOF} or {GRANT}, not both"))),
        (true, false) => by_grant(&call.request, &client, username, text(&body, GRANT)?).await?,
        (false, _) => by_password(&call, &client, username, text(&body, PROOF)?).await?,
    };
    let (is_cardholder, scope) = (!matches!(login, KeyedLogin::Agent(_)), ScopeSet::default());
    let start =
        SessionStart { catalog: catalog.clone(), client_id, subject, scope, terms: Terms::default(), now: *now };
    let started = app.store.start_keyed_session(start, login, session_key.0).await?;
    let Started { session, user } = started.map_err(|refusal| ApiError::forbidden(refusal.to_string()))?;
    app.metrics.count(Outcome::Login);
    // A cardholder's id is a number, and is the one that names their record.
    let id = user.id.parse().ok().filter(|_| is_cardholder).unwrap_or_else(|| numeric_id(&user));
    let role = if is_cardholder { Some("cardholder") } else { user.role.as_deref() };
    let answer = json!({
        "server_public_key": server_public_key,
        "session_token": session_token(&catalog.keys, &session, is_cardholder).expose_secret(),
        "user_id": id,
        "user": {"id": id, "username": user.username, "role": role},
    });
    call.answer(StatusCode::OK, &answer)
}

pub(super) async fn refresh(AgentCall { call, agent }: AgentCall) -> Result<Response, ApiError> {
    let Unverified { app, catalog, now, .. } = &call.request;
    agent.keep_alive(app, *now).await?;
    call.answer(
        StatusCode::OK,
        &json!({"session_token": session_token(&catalog.keys, &agent.session, agent.is_cardholder()).expose_secret()}),
    )
}

pub(super) async fn end(AgentCall { call, agent }: AgentCall) -> Result<Response, ApiError> {
    let this_one = SessionFilter { session_id: Some(agent.session.id), ..SessionFilter::default() };
    let Unverified { app, now, .. } = &call.request;
    app.store.revoke_sessions(this_one, EndReason::Logout, *now).await?;
    // The session has ended, so the answer is owed even if this fails. The sweeper deletes what is left.
    app.store.sweep_ephemeral_users(Some(agent.session.id), is_ephemeral, *now).await.ok();
    call.answer(StatusCode::OK, &json!({}))
}

async fn by_grant(
    request: &Unverified,
    client: &Client,
    username: &str,
    grant: &str,
) -> Result<(String, KeyedLogin), ApiError> {
    match grants::to_spend(request, client)?.check_login(grant, username, request.address).await? {
        Guess::Right(usable) => Ok((usable.subject, KeyedLogin::ManagedUserWithTicket(usable.secret))),
        Guess::Wrong => Err(grants::refused()),
        Guess::Throttled { seconds } => Err(ApiError::throttled("attempts were made with this grant", seconds)),
    }
}

async fn by_password(
    call: &Call,
    client: &Client,
    username: &str,
    proof: &str,
) -> Result<(String, KeyedLogin), ApiError> {
    let app = &call.request.app;
    let user = app.store.user_by_username(username).await?;
    let limits = guess_limits(&call.request, username, user.as_ref().is_some_and(is_agent));
    match guesses::check(app, &limits, async { check_proof(call, user, proof) }).await? {
        Guess::Right(user) if is_agent(&user) => Ok((user.id, KeyedLogin::Agent(user.epoch))),
        Guess::Right(user) if app.store.second_steps(&user.id).await?.any() => {
            Err(ApiError::forbidden("this account has a second step, which this login cannot ask for: use a grant"))
        }
        Guess::Right(_) if client.settings.require_second_step => {
            Err(ApiError::forbidden("this app needs a second step, which this login cannot ask for: use a grant"))
        }
        Guess::Right(user) => Ok((user.id, KeyedLogin::ManagedUser(user.epoch))),
        Guess::Wrong => Err(ApiError::forbidden("the username or password is wrong")),
        Guess::Throttled { seconds } => {
            Err(ApiError::throttled("failed logins came from this address or for this username", seconds))
        }
    }
}

/// An unknown username costs one HMAC too.
fn check_proof(call: &Call, user: Option<User>, proof: &str) -> Result<Option<User>, ApiError> {
    let key = user.as_ref().map(|user| password_key(&call.request.catalog.keys, user)).transpose()?.flatten();
    let has_password = key.is_some();
    let is_right = key.unwrap_or_else(|| Key(vec![0; KEY_BYTES].into())).verifies(&call.key.0, proof);
    Ok(user.filter(|_| has_password && is_right))
}

fn guess_limits(request: &Unverified, username: &str, is_agent: bool) -> Vec<GuessLimit> {
    let (username, address) = (username_key(username), request.address.0.to_string());
    [
        ("agent login by username and address", format!("{address} {username}"), FAILURES_PER_USERNAME_AND_ADDRESS),
        ("agent login by address", address, FAILURES_PER_ADDRESS),
    ]
    .into_iter()
    .chain((!is_agent).then_some(("cardholder login by username", username, FAILURES_PER_CARDHOLDER)))
    .map(|(purpose, who, failures)| guesses::limit(&request.catalog.keys, purpose, &who, failures, WINDOW_SECONDS))
    .collect()
}

/// The SDK reads `user_id` as a number. An id that is not one gets 48 bits of its hash.
fn numeric_id(agent: &User) -> u64 {
    let [a, b, c, d, e, f, ..] = Digest::sha256(agent.id.as_bytes()).0;
    agent.id.parse::<u32>().map_or(u64::from_be_bytes([0, 0, a, b, c, d, e, f]), u64::from)
}
