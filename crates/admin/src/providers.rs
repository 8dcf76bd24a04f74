//! `/providers`: upstream providers.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tokenwheel_core::keys::{Keyring, Sealed};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::{ExposeSecret, SecretString};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::{Invalid, claims};
use tokenwheel_oauth::upstream;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{Provider, ProviderKind, ProviderOptions};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Fields, Id, Query, given, set, typed};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_provider, list_providers)).routes(routes!(
        get_provider,
        update_provider,
        delete_provider
    ))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct NewProvider {
    #[serde(flatten)]
    fixed: Fixed,
    #[serde(flatten)]
    others: ProviderChanges,
}

/// What cannot be changed, since the links to users depend on it.
#[derive(Deserialize, ToSchema)]
struct Fixed {
    /// Lower-case letters, digits and dashes. It is part of the redirect URI.
    id: String,
    /// Exactly as the provider's configuration gives it.
    issuer: String,
    /// By default `openid`, unless the issuer is GitHub's or Atlassian's.
    kind: Option<ProviderKind>,
}

pub(super) const FIXED: [&str; 3] = ["id", "issuer", "kind"];

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProviderChanges {
    /// On its button.
    #[serde(default, deserialize_with = "given")]
    name: Option<String>,
    #[serde(default, deserialize_with = "given")]
    client_id: Option<String>,
    /// Never shown. Null removes it, for a provider at which this server is a public client.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>)]
    client_secret: Option<Option<SecretString>>,
    /// By default `openid`, `email` and `profile`, or what the vendor needs.
    #[serde(default, deserialize_with = "given")]
    scopes: Option<ScopeSet>,
    /// Whether a subject that is linked to nobody becomes a new user.
    #[serde(default, deserialize_with = "given")]
    create_users: Option<bool>,
    #[serde(default, deserialize_with = "given")]
    disabled: Option<bool>,
    /// Where its OpenID configuration is, if not under the issuer.
    #[serde(default, deserialize_with = "given")]
    metadata_url: Option<Option<String>>,
    /// For an issuer that stands for many tenants, the ids of those whose users may sign in. Empty means any.
    tenants: Option<Vec<String>>,
    /// Its ID tokens may name other audiences too, if `azp` is this server.
    other_audiences: Option<bool>,
    /// The claim that lists a user's groups there, or a path with dots. By default `groups`.
    #[serde(default, deserialize_with = "given")]
    groups_claim: Option<Option<String>>,
    /// From a group there to a group here. Each sign-in sets whether the user is in the groups on the right.
    group_map: Option<BTreeMap<String, String>>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Provider)]
pub struct ProviderView {
    pub id: String,
    pub issuer: String,
    pub name: String,
    pub client_id: String,
    pub has_secret: bool,
    /// Register it at the provider.
    pub redirect_uri: String,
    /// Register it too, if the provider sends back-channel logouts.
    pub backchannel_logout_uri: String,
    pub scopes: ScopeSet,
    pub create_users: bool,
    pub disabled: bool,
    #[serde(flatten)]
    pub options: ProviderOptions,
    pub created_at: Timestamp,
}

impl ProviderView {
    pub(super) fn new(app: &App, provider: Provider) -> Self {
        let redirect_uri = upstream::redirect_uri(app, &provider);
        let backchannel_logout_uri = app.issuer.endpoint(&upstream::LOGOUT_ROUTE.replace("{id}", &provider.id));
        let Provider {
            id,
            issuer,
            name,
            client_id,
            sealed_secret,
            scopes,
            create_users,
            disabled,
            created_at,
            options,
        } = provider;
        let has_secret = sealed_secret.is_some();
        Self {
            id,
            issuer,
            name,
            client_id,
            has_secret,
            redirect_uri,
            backchannel_logout_uri,
            scopes,
            create_users,
            disabled,
            options,
            created_at,
        }
    }
}

/// Add a provider
#[utoipa::path(post, path = "/providers", request_body = NewProvider, responses((status = 201, description = "The provider", body = ProviderView)))]
pub(super) async fn create_provider(
    State(app): State<App>,
    Body(fields): Body<Fields>,
) -> Result<(StatusCode, Json<ProviderView>), Problem> {
    let provider = new_provider(&app, fields).await?;
    app.store.create_provider(provider.clone()).await?;
    Ok((StatusCode::CREATED, Json(ProviderView::new(&app, provider))))
}

/// List providers
#[utoipa::path(get, path = "/providers", params(Paging), responses((status = 200, description = "By id", body = List<ProviderView>)))]
pub(super) async fn list_providers(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<ProviderView>>, Problem> {
    let providers = app.store.providers().await?.into_iter().map(|provider| ProviderView::new(&app, provider));
    Ok(Json(paging.of_all(providers.collect(), |provider| provider.id.clone())?))
}

/// Get a provider
#[utoipa::path(get, path = "/providers/{id}", params(("id" = String, Path)), responses((status = 200, description = "The provider", body = ProviderView)))]
pub(super) async fn get_provider(State(app): State<App>, Id(id): Id) -> Result<Json<ProviderView>, Problem> {
    let provider = app.store.provider(&id).await?.ok_or_else(|| Problem::not_found("provider", &id))?;
    Ok(Json(ProviderView::new(&app, provider)))
}

/// Change a provider
#[utoipa::path(patch, path = "/providers/{id}", params(("id" = String, Path)), request_body = ProviderChanges, responses((status = 200, description = "The provider", body = ProviderView)))]
pub(super) async fn update_provider(
    State(app): State<App>,
    Id(id): Id,
    Body(fields): Body<Fields>,
) -> Result<Json<ProviderView>, Problem> {
    let updated = app.store.update_provider(&id, change(&app, &id, fields).await?).await?;
    Ok(Json(ProviderView::new(&app, updated.ok_or_else(|| Problem::not_found("provider", &id))?)))
}

/// Remove a provider and its links to users
///
/// The users and their sessions stay. To keep the links, disable the provider instead.
#[utoipa::path(delete, path = "/providers/{id}", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
pub(super) async fn delete_provider(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    let deleted = app.store.delete_provider(&id).await?;
    deleted.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("provider", &id))
}

pub(super) async fn new_provider(app: &App, mut fields: Fields) -> Result<Provider, Problem> {
    let Fixed { id, issuer, kind } = typed(fields.clone().into())?;
    fields.retain(|name, value| !(FIXED.contains(&name.as_str()) || name == "scopes" && value.is_null()));
    for name in ["name", "client_id"] {
        Invalid::unless(fields.contains_key(name), &format!("{name} is required"))?;
    }
    let kind = kind.unwrap_or_else(|| upstream::usual_kind(&issuer));
    let scopes = match kind {
        ProviderKind::Openid => "openid email profile",
        ProviderKind::Github
            if fields.get("group_map").and_then(|map| map.as_object()).is_some_and(|map| !map.is_empty()) =>
        {
            "user:email read:org"
        }
        ProviderKind::Github => "user:email",
        ProviderKind::Atlassian => "read:me",
    };
    let change = change(app, &id, fields).await?;
    let mut provider = Provider {
        id,
        issuer,
        name: String::new(),
        client_id: String::new(),
        sealed_secret: None,
        scopes: ScopeSet::parse(scopes)?,
        create_users: false,
        disabled: false,
        created_at: app.now(),
        options: ProviderOptions { kind, ..ProviderOptions::default() },
    };
    change(&mut provider)?;
    Ok(provider)
}

pub(super) async fn change(
    app: &App,
    id: &str,
    fields: Fields,
) -> Result<impl FnOnce(&mut Provider) -> Result<(), Invalid> + use<>, Problem> {
    let mut changes: ProviderChanges = typed(fields.into())?;
    let keys = &app.store.catalog().await?.keys;
    let sealed_secret = changes.client_secret.take().map(|secret| seal(keys, id, secret)).transpose()?;
    Ok(move |provider: &mut Provider| {
        set(&mut provider.name, changes.name);
        set(&mut provider.client_id, changes.client_id);
        set(&mut provider.sealed_secret, sealed_secret);
        set(&mut provider.scopes, changes.scopes);
        set(&mut provider.create_users, changes.create_users);
        set(&mut provider.disabled, changes.disabled);
        let options = &mut provider.options;
        set(&mut options.metadata_url, changes.metadata_url);
        set(&mut options.tenants, changes.tenants);
        set(&mut options.other_audiences, changes.other_audiences);
        set(&mut options.groups_claim, changes.groups_claim);
        set(&mut options.group_map, changes.group_map);
        check(provider)
    })
}

fn seal(keys: &Keyring, id: &str, secret: Option<SecretString>) -> Result<Option<Vec<u8>>, Problem> {
    let Some(secret) = secret else { return Ok(None) };
    Invalid::check_text("client_secret", secret.expose_secret(), 2000)?;
    Ok(Some(keys.seal(&Sealed::ProviderSecret.context(id), secret.expose_secret().as_bytes())?))
}

fn check(provider: &Provider) -> Result<(), Invalid> {
    let Provider { id, issuer, name, client_id, scopes, options, .. } = provider;
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    Invalid::unless(
        (1..=40).contains(&id.len()) && id.bytes().all(allowed) && !id.starts_with('-'),
        "id must be 1 to 40 lower-case letters, digits or dashes, and not start with a dash",
    )?;
    // OpenID Connect Discovery §3.
    Invalid::unless(upstream::check_url("issuer", issuer)?.query().is_none(), "issuer must not have a query")?;
    Invalid::unless(!issuer.ends_with(upstream::DISCOVERY_PATH), "issuer must not include the /.well-known/ part")?;
    Invalid::check_text("name", name, 100)?;
    Invalid::check_text("client_id", client_id, 1000)?;
    check_options(options)?;
    match options.kind {
        ProviderKind::Openid => Invalid::unless(scopes.contains("openid"), "scopes must include openid"),
        _ if provider.sealed_secret.is_none() => Err(Invalid::new("a provider of this kind needs a client_secret")),
        _ => Ok(()),
    }
}

fn check_options(options: &ProviderOptions) -> Result<(), Invalid> {
    let ProviderOptions { kind, metadata_url, tenants, groups_claim, group_map, .. } = options;
    metadata_url.iter().try_for_each(|url| upstream::check_url("metadata_url", url).map(drop))?;
    Invalid::unless(
        tenants.len() <= 100 && tenants.iter().all(|id| upstream::is_tenant_id(id)),
        "tenants must list at most 100 GUIDs",
    )?;
    groups_claim.iter().try_for_each(|name| Invalid::check_text("groups_claim", name, 200))?;
    Invalid::unless(group_map.len() <= 200, "group_map must map at most 200 groups")?;
    Invalid::unless(
        *kind != ProviderKind::Github || group_map.keys().all(|name| *name == name.to_lowercase()),
        "write GitHub's organizations and teams in group_map in lower case",
    )?;
    claims::check_groups("group_map", &Vec::from_iter(group_map.keys().chain(group_map.values()).cloned()))
}
