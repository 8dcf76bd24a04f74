//! How a user can sign in, and what helps one who cannot: links, invitations, and removing a lock or a second step.

use std::net::IpAddr;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::password_reset::{ResetLink, invitation_for};
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{ChangedBy, StoreError};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::Id;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_password_reset_link))
        .routes(routes!(remove_totp))
        .routes(routes!(get_user_security))
        .routes(routes!(invite_user))
        .routes(routes!(unlock_user))
        .routes(routes!(remove_passkey))
}

#[derive(Serialize, ToSchema)]
#[schema(as = UserSecurity)]
pub struct UserSecurityView {
    /// Whether the user has an authenticator app.
    pub totp: bool,
    pub passkeys: Vec<PasskeyView>,
    /// Set while wrong passwords or codes keep the user from signing in, from at least one address.
    pub locked_until: Option<Timestamp>,
    /// The browsers in which the user is signed in to the pages, newest first.
    pub sign_ins: Vec<SignInView>,
    /// Whether an invitation can be mailed to the user.
    pub can_be_invited: bool,
    /// Their verified address does not sign them in or get a reset link, because another user with a password has it too.
    pub shares_email: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Passkey)]
pub struct PasskeyView {
    pub id: String,
    pub name: String,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SignIn)]
pub struct SignInView {
    pub browser: Option<String>,
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    pub created_at: Timestamp,
}

/// Get a user's second steps, lock and sign-ins
#[utoipa::path(get, path = "/users/{id}/security", params(("id" = String, Path)),
    responses((status = 200, description = "How the user signs in", body = UserSecurityView)))]
pub(super) async fn get_user_security(State(app): State<App>, Id(id): Id) -> Result<Json<UserSecurityView>, Problem> {
    let (user, store) = (find(&app, &id).await?, &app.store);
    let passkeys = store.passkeys(&id).await?.into_iter().map(|passkey| PasskeyView {
        id: passkey.short_id(),
        name: passkey.name,
        created_at: passkey.created_at,
        last_used_at: passkey.last_used_at,
    });
    let sign_ins = store.sign_ins(&id, app.now()).await?.into_iter().map(|sign_in| SignInView {
        address: sign_in.caller.as_ref().map(|caller| caller.address),
        browser: sign_in.caller.and_then(|caller| caller.browser),
        created_at: sign_in.created_at,
    });
    Ok(Json(UserSecurityView {
        shares_email: match user.verified_email().filter(|_| user.has_own_password()) {
            Some(address) => store.user_by_email(address).await?.is_none(),
            None => false,
        },
        totp: store.second_steps(&id).await?.totp,
        passkeys: passkeys.collect(),
        locked_until: store.locked_until(&id, app.now()).await?,
        sign_ins: sign_ins.collect(),
        can_be_invited: match invitation_for(&app, &user).await {
            Err(StoreError::Invalid(_)) => false,
            other => other.map(|_| true)?,
        },
    }))
}

/// Mail a user an invitation
///
/// For a user with a username, the attribute `email` and no password. The link sets the password and verifies the address. It works once, for seven days.
#[utoipa::path(post, path = "/users/{id}/invitations", params(("id" = String, Path)),
    responses((status = 204, description = "The message is queued")))]
pub(super) async fn invite_user(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    let invitation = invitation_for(&app, &find(&app, &id).await?).await?;
    app.store.queue_mail(invitation, app.now()).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Unlock a user
///
/// Forgets the wrong guesses at their password and codes.
#[utoipa::path(delete, path = "/users/{id}/lock", params(("id" = String, Path)),
    responses((status = 204, description = "There is no lock")))]
pub(super) async fn unlock_user(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    app.store.unlock(&find(&app, &id).await?.id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a user's passkey
///
/// The user's browser sign-ins and unused codes end. Sessions stay.
#[utoipa::path(delete, path = "/users/{id}/passkeys/{passkey_id}", params(("id" = String, Path), ("passkey_id" = String, Path)),
    responses((status = 204, description = "Removed")))]
pub(super) async fn remove_passkey(
    State(app): State<App>,
    Id((id, passkey_id)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    let removed =
        app.store.remove_passkey(&find(&app, &id).await?, &passkey_id, ChangedBy::Operator, app.now()).await?;
    removed.map(|_| StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("passkey", &passkey_id))
}

/// Make a link at which a user sets a new password
///
/// It works once, for an hour. Setting the password ends all the user's sessions. A user with a second step still needs it to sign in.
#[utoipa::path(post, path = "/users/{id}/password-reset-links", params(("id" = String, Path)), responses((status = 201, description = "The link, shown once", body = ResetLink)))]
pub(super) async fn create_password_reset_link(
    State(app): State<App>,
    Id(id): Id,
) -> Result<(StatusCode, Json<ResetLink>), Problem> {
    let user = find(&app, &id).await?;
    Ok((StatusCode::CREATED, Json(ResetLink::issue(&app, &user).await?)))
}

/// Turn off a user's TOTP
///
/// For a user who has lost both the authenticator and the recovery codes.
#[utoipa::path(delete, path = "/users/{id}/totp", params(("id" = String, Path)), responses((status = 204, description = "It is off, or already was")))]
pub(super) async fn remove_totp(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    app.store.disable_totp(&find(&app, &id).await?, ChangedBy::Operator, app.now()).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn find(app: &App, id: &str) -> Result<User, Problem> {
    app.store.user(id).await?.ok_or_else(|| Problem::not_found("user", id))
}
