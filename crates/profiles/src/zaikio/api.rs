//! `/api/v1`: the keys and the revoked tokens that APIs check with, the bearer's record, and logout.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tokenwheel_core::keys::{SigningAlgorithm, SigningKey};
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{User, UserKind};
use tokenwheel_oauth::{OAuthRequest, revoke};
use tokenwheel_service::http::{authorization, uncached_json};
use tokenwheel_service::{App, ErrorCode, OAuthError};
use tokenwheel_store::SessionFilter;

use super::PROFILE;
use crate::user_token::{GenuineToken, challenge, revoked};
use crate::uuid;

/// An error with the vendor's list of words, as its verifier gives them.
pub(super) struct ApiError(OAuthError);

impl<E: Into<OAuthError>> From<E> for ApiError {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let word = match self.0.code {
            ErrorCode::InvalidRequest if self.0.status == StatusCode::UNAUTHORIZED => "no_jwt_passed",
            ErrorCode::InvalidToken => "invalid_jwt",
            ErrorCode::InsufficientScope => "unpermitted_scope",
            other => other.into(),
        };
        let mut body = self.0.body();
        body["errors"] = json!([word, self.0.description()]);
        challenge(&self.0, &body)
    }
}

/// RSA keys alone: the vendor's verifier fails on a set that holds a kind of key it does not know.
pub(super) async fn public_keys(State(app): State<App>) -> Result<Response, ApiError> {
    let catalog = app.store.catalog().await?;
    let keys = catalog.keys.signing_keys().iter().filter(|key| key.algorithm() == SigningAlgorithm::Rs256);
    Ok(uncached_json(StatusCode::OK, &json!({"keys": keys.map(SigningKey::jwk).collect::<Value>()})))
}

/// UUIDs alone: the vendor's client casts any other id to SQL's null, and then finds none of its tokens valid.
pub(super) async fn revoked_tokens(State(app): State<App>) -> Result<Response, ApiError> {
    let ids = app.store.revoked_token_ids(uuid::LENGTH, app.now()).await?;
    Ok(uncached_json(StatusCode::OK, &json!({"revoked_token_ids": ids})))
}

/// Revokes the token that it is called with, and that token's session.
pub(super) async fn log_out(request: Result<OAuthRequest, OAuthError>) -> Result<Response, ApiError> {
    let request = request?;
    // The vendor's Node demo gives this path to a library that follows RFC 7009.
    if authorization(&request.headers, "Bearer").is_none() && request.params.get("token").is_some() {
        return Ok(Box::pin(revoke(request)).await.into_response());
    }
    let OAuthRequest { app, headers, now, .. } = &request;
    let claims = GenuineToken::of(app, headers, &PROFILE).await?.claims;
    // An exchanged token has no say over the session that it came from.
    if let Some(id) = claims.sid.filter(|_| claims.act.is_none()) {
        // An idle app logs out with an expired token. But one that was replaced long ago may be from a log.
        let state = app.store.token_state(Some(id), Some(&claims.jti)).await?;
        let is_newest = state.session.is_none_or(|session| claims.generation >= Some(session.generation));
        if (now.seconds() >= claims.exp || state.revoked) && !is_newest {
            return Err(revoked().into());
        }
        let session = SessionFilter { session_id: Some(id), ..SessionFilter::default() };
        app.store.revoke_sessions(session, EndReason::Logout, *now).await?;
    }
    app.store.revoke_access_token(&claims.jti, Timestamp::from_seconds(claims.exp), *now).await?;
    Ok(uncached_json(StatusCode::OK, &json!({})))
}

pub(super) async fn person(State(app): State<App>, headers: HeaderMap) -> Result<Response, ApiError> {
    let (person, client_id) = bearer(&app, &headers, UserKind::Person, "person").await?;
    let mut memberships = Vec::new();
    for membership in person.memberships() {
        if let Some(organization) = app.store.institution(membership.institution).await? {
            memberships.push(json!({
                "id": uuid::named(&format!("membership\n{}\n{}", person.id, organization.id)),
                "roles": membership.roles,
                "organization": describe_organization(&app, &organization, &client_id).await?,
            }));
        }
    }
    let mut body = describe(&app, &person, &client_id).await?;
    let text = |name: &str| person.attributes.get(name).and_then(Value::as_str);
    let names: Vec<&str> = text("given_name").into_iter().chain(text("family_name")).collect();
    let joined = Some(names.join(" ")).filter(|name| !name.is_empty());
    body["full_name"] = text("name").or(joined.as_deref()).unwrap_or(person.display_name()).into();
    body["first_name"] = text("given_name").into();
    body["name"] = text("family_name").into();
    body["email"] = text("email").into();
    body["email_confirmed"] = (person.attributes.get("email_verified") == Some(&Value::Bool(true))).into();
    body["organization_memberships"] = memberships.into();
    Ok(uncached_json(StatusCode::OK, &body))
}

pub(super) async fn organization(State(app): State<App>, headers: HeaderMap) -> Result<Response, ApiError> {
    let (organization, client_id) = bearer(&app, &headers, UserKind::Institution, "organization").await?;
    Ok(uncached_json(StatusCode::OK, &describe_organization(&app, &organization, &client_id).await?))
}

/// The user whose token may read this `resource`, and the token's client. The Hub was once named `directory`.
async fn bearer(app: &App, headers: &HeaderMap, kind: UserKind, resource: &str) -> Result<(User, String), OAuthError> {
    let claims = GenuineToken::of(app, headers, &PROFILE).await?.use_for_user(app).await?.claims;
    let user = app.store.user(&claims.sub).await?.ok_or_else(revoked)?;
    let reads = |scope: &str| matches!(scope.split('.').collect::<Vec<_>>()[..], ["zaikio" | "directory", name, "r" | "rw"] if name == resource);
    if user.standing.kind != kind || !claims.scope.split(' ').any(reads) {
        return Err(ErrorCode::InsufficientScope
            .because(format!("this needs the {resource}'s own token, with the scope zaikio.{resource}.r")));
    }
    Ok((user, claims.client_id))
}

async fn describe_organization(app: &App, organization: &User, client_id: &str) -> Result<Value, OAuthError> {
    let mut body = describe(app, organization, client_id).await?;
    body["name"] = organization.institution_name().into();
    body["slug"] = organization.display_name().into();
    body["kinds"] = json!([]);
    Ok(body)
}

async fn describe(app: &App, user: &User, client_id: &str) -> Result<Value, OAuthError> {
    let consent = app.store.consent(&user.id, client_id).await?;
    Ok(json!({
        "id": user.id,
        "created_at": user.created_at,
        "connected": consent.is_some(),
        "granted_oauth_scopes": consent.unwrap_or_default().granted,
    }))
}
