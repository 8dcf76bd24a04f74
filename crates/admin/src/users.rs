//! `/users`.

use std::collections::HashSet;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::id::random_id;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Attributes, Standing, User, UserKind};
use tokenwheel_service::profile::Profiles;
use tokenwheel_service::{App, Problem};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id, Query, given, set};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_user, list_users)).routes(routes!(get_user, update_user, delete_user))
}

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub struct UserView {
    pub id: String,
    /// Null for a subject that a host named.
    pub username: Option<String>,
    pub has_password: bool,
    pub kind: UserKind,
    pub role: Option<String>,
    /// The scopes the user may hold; null means any.
    pub permissions: Option<ScopeSet>,
    #[schema(value_type = Object)]
    pub attributes: Attributes,
    pub groups: Vec<String>,
    #[schema(value_type = Object)]
    pub claims: Attributes,
    pub disabled: bool,
    pub created_at: Timestamp,
}

impl From<User> for UserView {
    fn from(user: User) -> Self {
        let User { id, username, password_hash, password_key, role, attributes, standing, created_at, .. } = user;
        let Standing { kind, permissions, disabled, groups, claims, .. } = standing;
        Self {
            id,
            username,
            has_password: password_hash.is_some() || password_key.is_some(),
            kind,
            role,
            permissions,
            attributes,
            groups,
            claims,
            disabled,
            created_at,
        }
    }
}

/// A field that is left out keeps its value, or for a new user its default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserFields {
    /// The `sub` of the user's tokens. Generated unless given; it cannot be changed.
    pub id: Option<String>,
    /// Required for a new user.
    #[serde(default, deserialize_with = "given")]
    #[schema(nullable = false)]
    pub username: Option<String>,
    /// Null removes it.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>, format = Password)]
    pub password: Option<Option<SecretString>>,
    pub kind: Option<UserKind>,
    /// `admin`, `customer_agent` and `cardholder_agent` make the user an agent, who cannot sign in on the
    /// pages. To rename an agent, or to make or unmake one, send `password` too.
    #[serde(default, deserialize_with = "given")]
    pub role: Option<Option<String>>,
    /// The scopes the user may hold; null means any.
    #[serde(default, deserialize_with = "given")]
    pub permissions: Option<Option<ScopeSet>>,
    /// Replaces all of them.
    #[schema(value_type = Option<Object>)]
    pub attributes: Option<Attributes>,
    /// Replaces all of them. The scope `groups` releases them.
    pub groups: Option<Vec<String>>,
    /// Replaces all of them. A scope releases those that its `claims` name. With `groups`, at most 4096 bytes of JSON.
    #[schema(value_type = Option<Object>)]
    pub claims: Option<Attributes>,
    /// A disabled user's tokens are refused until the user is enabled again.
    pub disabled: Option<bool>,
}

impl UserFields {
    /// Hashes the password first, so that no lock is held meanwhile.
    async fn into_change(
        self,
        app: &App,
        is_managed: bool,
    ) -> Result<impl FnOnce(&mut User) -> Result<(), Invalid> + use<>, Problem> {
        let password = match self.password {
            Some(Some(password)) => Some(Some((app.passwords.hash(password.clone()).await?, password))),
            Some(None) => Some(None),
            None => None,
        };
        let keys = app.store.catalog().await?.keys.clone();
        let Profiles { is_agent, seal_password_key, .. } = app.profiles;
        Ok(move |user: &mut User| {
            Invalid::unless(self.id.is_none_or(|id| id == user.id), "id cannot be changed")?;
            let (old_username, was_agent) = (user.username.clone(), is_agent(user));
            set(&mut user.username, self.username.map(|name| Some(name.trim().to_owned())));
            set(&mut user.role, self.role);
            match password {
                Some(Some((_, password))) if is_agent(user) => {
                    (user.password_hash, user.password_key) = (None, Some(seal_password_key(&keys, user, &password)?));
                }
                Some(Some((hash, password))) => {
                    // A managed user also logs in as agents do.
                    let key = (is_managed && user.role.is_none()).then(|| seal_password_key(&keys, user, &password));
                    (user.password_hash, user.password_key) = (Some(hash), key.transpose()?);
                }
                Some(None) => (user.password_hash, user.password_key) = (None, None),
                None => keep_password(user, was_agent, is_agent(user), old_username.as_deref())?,
            }
            set(&mut user.attributes, self.attributes);
            let mut seen = HashSet::new();
            set(
                &mut user.standing.groups,
                self.groups.map(|groups| groups.into_iter().filter(|name| seen.insert(name.clone())).collect()),
            );
            set(&mut user.standing.claims, self.claims);
            set(&mut user.standing.kind, self.kind);
            set(&mut user.standing.permissions, self.permissions);
            set(&mut user.standing.disabled, self.disabled);
            Ok(())
        })
    }
}

/// A password key is salted with the username, and neither it nor a hash can be made from the other.
fn keep_password(user: &mut User, was_agent: bool, is_agent: bool, old_username: Option<&str>) -> Result<(), Invalid> {
    let (has_hash, has_key) = (user.password_hash.is_some(), user.password_key.is_some());
    let is_renamed = user.username.as_deref() != old_username;
    let change = match (was_agent, is_agent) {
        (false, true) if has_hash || has_key => "giving a user an agent's role",
        (true, true) if has_key && is_renamed => "renaming an agent",
        (true, false) if has_key => "taking an agent's role away",
        (false, false) if has_key && (is_renamed || user.role.is_some()) => {
            if has_hash {
                user.password_key = None;
                return Ok(());
            }
            "renaming this user or giving it a role"
        }
        _ => return Ok(()),
    };
    Err(Invalid(format!("{change} needs the password again: send password too, or null to remove it")))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct UserQuery {
    /// Only the user with this username, in any case.
    pub username: Option<String>,
    /// Only users whose username, e-mail address or id starts with this.
    pub search: Option<String>,
    pub cursor: Option<String>,
    pub limit: Option<u32>,
}

/// Create a user
#[utoipa::path(post, path = "/users", request_body = UserFields, responses((status = 201, description = "The user", body = UserView)))]
pub(super) async fn create_user(
    State(app): State<App>,
    Body(fields): Body<UserFields>,
) -> Result<(StatusCode, Json<UserView>), Problem> {
    Invalid::unless(fields.username.is_some(), "username is required")?;
    let mut user = User::new(fields.id.clone().unwrap_or_else(random_id), app.now());
    fields.into_change(&app, false).await?(&mut user)?;
    Ok((StatusCode::CREATED, Json(app.store.create_user(user).await?.into())))
}

/// List users
#[utoipa::path(get, path = "/users", params(UserQuery), responses((status = 200, description = "By id", body = List<UserView>)))]
pub(super) async fn list_users(
    State(app): State<App>,
    Query(query): Query<UserQuery>,
) -> Result<Json<List<UserView>>, Problem> {
    let paging = Paging { cursor: query.cursor, limit: query.limit };
    let users = match (query.username.as_deref(), query.search.as_deref().filter(|text| !text.trim().is_empty())) {
        (Some(_), Some(_)) => return Err(Problem::bad_request("send username or search, and not both")),
        (None, Some(text)) => {
            Invalid::check_text("search", text, 255)?;
            app.store.search_users(text, paging.page()?).await?
        }
        (username, None) => app.store.list_users(username, paging.page()?).await?,
    };
    Ok(Json(paging.list(users.into_iter().map(UserView::from), |user| user.id.clone())))
}

/// Get a user
#[utoipa::path(get, path = "/users/{id}", params(("id" = String, Path)), responses((status = 200, description = "The user", body = UserView)))]
pub(super) async fn get_user(State(app): State<App>, Id(id): Id) -> Result<Json<UserView>, Problem> {
    Ok(Json(app.store.user(&id).await?.ok_or_else(|| Problem::not_found("user", &id))?.into()))
}

/// Change a user
///
/// A new password signs the user out of this server's pages. To end their sessions too, revoke them.
#[utoipa::path(patch, path = "/users/{id}", params(("id" = String, Path)), request_body = UserFields, responses((status = 200, description = "The user", body = UserView)))]
pub(super) async fn update_user(
    State(app): State<App>,
    Id(id): Id,
    Body(fields): Body<UserFields>,
) -> Result<Json<UserView>, Problem> {
    let is_managed = fields.password.is_some() && app.store.is_managed_user(&id).await?;
    let change = fields.into_change(&app, is_managed).await?;
    Ok(Json(
        app.store.update_user(&id, app.now(), change).await?.ok_or_else(|| Problem::not_found("user", &id))?.into(),
    ))
}

/// Delete a user
///
/// All their tokens are revoked.
#[utoipa::path(delete, path = "/users/{id}", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
pub(super) async fn delete_user(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    let deleted = app.store.delete_user(&id, app.now()).await?;
    deleted.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("user", &id))
}
