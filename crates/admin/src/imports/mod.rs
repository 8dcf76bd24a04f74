//! `/imports`: batches of another server's tokens, users and clients.

mod batch;

use axum::extract::State;
use axum::{Extension, Json};
use serde::Deserialize;
use tokenwheel_core::Invalid;
use tokenwheel_core::encoding::from_any_base64;
use tokenwheel_core::id::random_id;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Attributes, User, UserKind};
use tokenwheel_service::passwords::check_imported_hash;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{TokenImport, UserImport};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::batch::{Batch, CheckedBatch, ImportReport, without_values};
use super::access::Actor;
use super::clients;
use super::input::{Fields, typed};

/// A batch is one transaction, and refreshes on SQLite wait behind it.
const MOST_TOKENS: usize = 4000;
const MOST_OTHERS: usize = 200;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(import_tokens)).routes(routes!(import_users)).routes(routes!(import_clients))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ImportedToken {
    client_id: String,
    /// The user's id. An unknown one becomes a user with no password.
    subject: String,
    /// Space-separated.
    #[serde(default)]
    scope: String,
    /// The SHA-256 of the token's text, as base64.
    refresh_token_sha256: String,
    /// The deadline for its first use.
    expires_at: Option<Timestamp>,
}

impl ImportedToken {
    fn check(self) -> Result<TokenImport, Invalid> {
        let Self { client_id, subject, scope, refresh_token_sha256, expires_at } = self;
        Invalid::check_id("subject", &subject)?;
        let sha256 = from_any_base64(&refresh_token_sha256).and_then(|bytes| bytes.try_into().ok()).map(Digest);
        let sha256 = sha256.ok_or_else(|| Invalid::new("refresh_token_sha256 must be base64 of 32 bytes"))?;
        Ok(TokenImport { client_id, subject, scope, sha256, expires_at })
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ImportedUser {
    /// The `sub` of the user's tokens. Generated unless given.
    id: Option<String>,
    username: String,
    /// An argon2, bcrypt or PBKDF2 hash, also as Django stores it.
    password_hash: Option<String>,
    kind: Option<UserKind>,
    role: Option<String>,
    permissions: Option<ScopeSet>,
    #[schema(value_type = Option<Object>)]
    attributes: Option<Attributes>,
    groups: Option<Vec<String>>,
    #[schema(value_type = Option<Object>)]
    claims: Option<Attributes>,
    disabled: Option<bool>,
}

impl ImportedUser {
    fn check(self, app: &App, now: Timestamp) -> Result<UserImport, Invalid> {
        self.password_hash.as_deref().map(check_imported_hash).transpose()?;
        let id_is_generated = self.id.is_none();
        let mut user = User::new(self.id.unwrap_or_else(random_id), now);
        user.username = Some(self.username.trim().to_owned());
        user.password_hash = self.password_hash.map(Into::into);
        user.role = self.role;
        user.attributes = self.attributes.unwrap_or_default();
        user.standing.groups = self.groups.unwrap_or_default();
        user.standing.claims = self.claims.unwrap_or_default();
        user.standing.kind = self.kind.unwrap_or_default();
        user.standing.permissions = self.permissions;
        user.standing.disabled = self.disabled.unwrap_or_default();
        user.validate()?;
        Invalid::unless(
            !(app.profiles.is_agent)(&user) || user.password_hash.is_none(),
            "a user with an agent's role cannot have a password_hash: set the password after the import",
        )?;
        Ok(UserImport { user, id_is_generated })
    }
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct TokenBatch {
    #[schema(max_items = 4000)]
    rows: Vec<ImportedToken>,
    dry_run: Option<bool>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct UserBatch {
    #[schema(max_items = 200)]
    rows: Vec<ImportedUser>,
    dry_run: Option<bool>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct ClientBatch {
    #[schema(max_items = 200)]
    rows: Vec<super::openapi::NewClient>,
    dry_run: Option<bool>,
}

/// Import another server's refresh tokens
///
/// Each starts a session. A token that was imported before is left as it is, even if its session has ended.
#[utoipa::path(post, path = "/imports/tokens", request_body = TokenBatch, responses((status = 200, description = "What became of the rows", body = ImportReport)))]
async fn import_tokens(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    batch: Batch<ImportedToken, MOST_TOKENS>,
) -> Result<Json<ImportReport>, Problem> {
    let mut checked = CheckedBatch::new(&batch, actor, app.now());
    let rows = checked.keep(batch.rows.into_iter().map(ImportedToken::check));
    let outcomes = app.store.import_tokens(checked.import.clone(), app.store.catalog().await?, rows).await?;
    Ok(Json(checked.report(outcomes)))
}

/// Import users with their password hashes
///
/// A user who is here already is left as they are.
#[utoipa::path(post, path = "/imports/users", request_body = UserBatch, responses((status = 200, description = "What became of the rows", body = ImportReport)))]
async fn import_users(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    batch: Batch<Fields, MOST_OTHERS>,
) -> Result<Json<ImportReport>, Problem> {
    let now = app.now();
    let mut checked = CheckedBatch::new(&batch, actor, now);
    let mut rows = Vec::new();
    for row in &batch.rows {
        let user = typed::<ImportedUser>(row.clone().into()).map_err(|cause| without_values(cause.0, row));
        rows.push(match user.and_then(|user| user.check(&app, now)) {
            Ok(row) if would_be_a_twin(&app, &row).await? => Err(Invalid::new(
                "username is the id of a user who has none, as a token's import makes: give it as id too, or give another id",
            )),
            other => other,
        });
    }
    let rows = checked.keep(rows.into_iter());
    let outcomes = app.store.import_users(checked.import.clone(), rows).await?;
    Ok(Json(checked.report(outcomes)))
}

/// The tokens would stay with the other user, even if this one is disabled.
async fn would_be_a_twin(app: &App, row: &UserImport) -> Result<bool, Problem> {
    let Some(username) = row.user.username.as_deref().filter(|_| row.id_is_generated) else { return Ok(false) };
    let is_bare_subject = app.store.user(username).await?.is_some_and(|user| user.username.is_none());
    Ok(is_bare_subject && app.store.user_by_username(username).await?.is_none())
}

/// Import clients with their secrets
///
/// A client that is here already is left as it is.
#[utoipa::path(post, path = "/imports/clients", request_body = ClientBatch, responses((status = 200, description = "What became of the rows", body = ImportReport)))]
async fn import_clients(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    batch: Batch<Fields, MOST_OTHERS>,
) -> Result<Json<ImportReport>, Problem> {
    let mut checked = CheckedBatch::new(&batch, actor, app.now());
    let mut rows = Vec::new();
    for row in &batch.rows {
        rows.push(match clients::import::check(&app, row.clone()).await {
            Err(fault) if fault.status >= 500 => return Err(fault),
            judged => judged.map_err(|problem| without_values(problem.detail, row)),
        });
    }
    let rows = checked.keep(rows.into_iter());
    let outcomes = clients::import::add(app, checked.import.clone(), rows).await?;
    Ok(Json(checked.report(outcomes)))
}
