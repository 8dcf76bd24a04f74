//! An agent's or a cardholder's session: an ordinary session, named by a token and proved by its key.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::response::Response;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Value, json};
use tokenwheel_core::client::{Client, Rotation};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::rotation::{self, Decision, Presented, decide};
use tokenwheel_core::session::{EndReason, Session};
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::App;
use tokenwheel_store::{Catalog, Manager, Refresh};

use super::PROFILE;
use super::call::{Call, Unverified};
use super::credentials::Role;
use super::error::ApiError;
use super::key::Key;

/// Not an access token: the SDK keeps one token for the whole session, and no API should take it for a user's.
const JWT_TYPE: &str = "cardsavr-session+jwt";

#[derive(Clone, Copy, Deserialize)]
pub(super) struct SessionClaims {
    sid: SessionId,
    /// Such a session never gets an agent's rights, even if its user is made one.
    #[serde(default)]
    cardholder: bool,
}

pub(super) fn session_token(keys: &Keyring, session: &Session, cardholder: bool) -> SecretString {
    keys.sign_hs256(
        JWT_TYPE,
        &json!({"sid": session.id, "iat": session.created_at.seconds(), "cardholder": cardholder}),
    )
}

pub(super) fn session_of(keys: &Keyring, token: &str) -> Option<SessionClaims> {
    keys.verify_hs256(JWT_TYPE, token)
}

/// A live session of an agent, or of a cardholder who acts for themselves.
pub(super) struct Agent {
    pub(super) client: Arc<Client>,
    pub(super) session: Session,
    role: Role,
}

impl Agent {
    pub(super) async fn of(
        app: &App,
        catalog: &Catalog,
        claims: SessionClaims,
        now: Timestamp,
    ) -> Result<Self, ApiError> {
        let session = app.store.token_state(Some(claims.sid), None).await?.session.ok_or_else(no_session)?;
        let client = catalog.client(&session.client_id).await?.filter(|client| PROFILE.serves(client));
        let client = client.ok_or_else(|| ApiError::session_is_dead(EndReason::ClientDeleted.explanation()))?;
        let user = app.store.user(&session.subject).await?;
        check(decide(&session, &client, user.as_ref().map(|user| &user.standing), &current(&session), now))?;
        let role = if claims.cardholder { Some(Role::Cardholder) } else { user.as_ref().and_then(Role::of) };
        let role = role.ok_or_else(|| ApiError::forbidden("the user is no longer an agent"))?;
        Ok(Self { client, session, role })
    }

    /// It runs on a user's device. Front ends share one `cardholder_agent` login, and anybody can take it from their app.
    pub(super) fn is_front_end(&self) -> bool {
        matches!(self.role, Role::CardholderAgent | Role::Cardholder)
    }

    pub(super) fn is_cardholder(&self) -> bool {
        self.role == Role::Cardholder
    }

    pub(super) fn refuse_cardholder(&self) -> Result<(), ApiError> {
        match self.is_cardholder() {
            true => Err(ApiError::forbidden("a cardholder may only read and change their own record")),
            false => Ok(()),
        }
    }

    /// A front end's user owns nothing.
    pub(super) fn manager(&self) -> Manager {
        Manager {
            session_id: self.session.id,
            owner: (!self.is_front_end()).then(|| self.session.subject.clone()),
            manages_all: self.role == Role::Admin,
        }
    }

    /// Starts the idle lifetime again.
    pub(super) async fn keep_alive(&self, app: &App, now: Timestamp) -> Result<(), ApiError> {
        // This session has no refresh token, so concurrent calls must not look like the reuse of one.
        let mut client = Client::clone(&self.client);
        client.settings.rotation = Rotation::Never;
        let refresh = Refresh {
            caller: None,
            session_id: self.session.id,
            client: client.into(),
            presented: current(&self.session),
            now,
        };
        check(app.store.refresh(refresh).await?.ok_or_else(no_session)?.decision)
    }
}

/// A request that a live session signed.
pub(super) struct AgentCall {
    pub(super) call: Call,
    pub(super) agent: Agent,
}

impl FromRequest<App> for AgentCall {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &App) -> Result<Self, ApiError> {
        let request = Unverified::from_request(request, app).await?;
        let keys = &request.catalog.keys;
        let claims = session_of(keys, request.header("x-cardsavr-session-jwt")?).ok_or_else(no_session)?;
        let key = app.store.session_key(claims.sid, keys).await?.ok_or_else(no_session)?;
        let call = request.verify(Some(Key(key)))?;
        let agent = Agent::of(app, &call.request.catalog, claims, call.request.now).await?;
        if call.request.app_name()? != agent.client.id {
            return Err(ApiError::forbidden("the session belongs to another app"));
        }
        call.check_app_key(&agent.client)?;
        Ok(Self { call, agent })
    }
}

impl AgentCall {
    /// A session that is in use is not idle. That is noted ten times a lifetime at most, so that most reads write nothing.
    pub(super) async fn answer(&self, status: StatusCode, body: &Value) -> Result<Response, ApiError> {
        let Unverified { app, now, .. } = &self.call.request;
        let is_due = |ttl: u32| *now >= self.agent.session.refreshed_at.plus_seconds(ttl / 10);
        if self.agent.client.settings.refresh_idle_ttl.is_some_and(is_due) {
            // The work is done, so its answer is owed even if this fails.
            self.agent.keep_alive(app, *now).await.ok();
        }
        self.call.answer(status, body)
    }
}

fn current(session: &Session) -> Presented {
    Presented { generation: session.generation, ..Presented::default() }
}

fn check(decision: Decision) -> Result<(), ApiError> {
    match decision {
        Decision::Rotate | Decision::Repeat | Decision::Recover => Ok(()),
        Decision::Refuse(rotation::Refusal::Ended(reason)) => Err(ApiError::session_is_dead(reason.explanation())),
        Decision::Refuse(rotation::Refusal::PermissionsChanged) => {
            Err(ApiError::session_is_dead(EndReason::PermissionsChanged.explanation()))
        }
        // The session works again once they are enabled.
        Decision::Refuse(_) => Err(ApiError::forbidden("the user or the app is disabled")),
    }
}

fn no_session() -> ApiError {
    ApiError::session_is_dead("there is no such session: log in")
}
