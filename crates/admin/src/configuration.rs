//! `/configuration`: the scopes, clients and providers as one document.

use std::collections::{BTreeMap, BTreeSet};

use axum::extract::{Request, State};
use axum::{Extension, Json};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::keys::Sealed;
use tokenwheel_core::secret::same_secret;
use tokenwheel_oauth::hash_client_secret;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{AuditEntry, Catalog, Edit, Page, Provider, Recording};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::access::Actor;
use super::input::{Fields, parse, patched, read_large_body};
use super::providers::ProviderView;
use super::{clients, providers};

const MOST_ENTRIES: usize = 1000;
const SECRETS: [&str; 2] = ["client_secret", "integrator_key"];

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(export_configuration, apply_configuration))
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Configuration {
    /// Each has its `name`, and the fields of `/scopes`.
    #[schema(value_type = Vec<Object>)]
    scopes: Vec<Fields>,
    /// Each has its `client_id`, and the fields of `/clients`.
    #[schema(value_type = Vec<Object>)]
    clients: Vec<Fields>,
    /// Each has its `id`, and the fields of `/providers`.
    #[schema(value_type = Vec<Object>)]
    providers: Vec<Fields>,
    /// Only report what would change.
    #[serde(skip_serializing_if = "Option::is_none")]
    dry_run: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct ConfigurationChanges {
    dry_run: bool,
    changes: Vec<ConfigurationChange>,
    /// How many entries were as the document has them.
    unchanged: usize,
}

#[derive(Serialize, ToSchema)]
struct ConfigurationChange {
    /// `scope`, `client` or `provider`.
    kind: &'static str,
    id: String,
    created: bool,
    /// Each has `from`, unless the entry is new, and `to`. A secret has neither.
    #[schema(value_type = Object)]
    fields: BTreeMap<String, Value>,
    /// For a new client that needs a secret and was given none. It is not shown again.
    #[serde(skip_serializing_if = "Option::is_none")]
    generated_secret: Option<String>,
}

/// What one entry comes to.
#[derive(Default)]
struct Plan {
    /// `None` for a new entry.
    before: Option<Value>,
    after: Value,
    changes_secret: bool,
    generated_secret: Option<String>,
}

/// Export the scopes, clients and providers
///
/// It holds no secret, and no client that registered itself.
#[utoipa::path(get, path = "/configuration", responses((status = 200, description = "What to apply elsewhere", body = Configuration)))]
async fn export_configuration(State(app): State<App>) -> Result<Json<Configuration>, Problem> {
    let mut all = Configuration::default();
    for (name, definition) in &app.store.catalog().await?.scopes.defined {
        all.scopes.push(with_id("name", name, json!(definition)));
    }
    let mut after = None;
    loop {
        let page = app.store.list_clients(Page { after, limit: 500 }).await?;
        let Some(last) = page.last() else { break };
        after = Some(last.id.clone());
        let own = page.iter().filter(|client| !client.settings.registration.is_self_asserted());
        all.clients.extend(own.map(|client| with_id("client_id", &client.id, client_fields(client))));
    }
    for provider in app.store.providers().await? {
        all.providers.push(with_id("id", &provider.id, provider_fields(&app, &provider)));
    }
    Ok(Json(all))
}

/// Create or change scopes, clients and providers
///
/// All of it is applied, or none. Fields and entries that are left out stay as they are.
#[utoipa::path(post, path = "/configuration", request_body = Configuration, responses((status = 200, description = "The difference", body = ConfigurationChanges)))]
async fn apply_configuration(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    request: Request,
) -> Result<Json<ConfigurationChanges>, Problem> {
    let Configuration { scopes, clients, providers, dry_run } = parse(&read_large_body(request, &app).await?, "")?;
    let (catalog, dry_run) = (app.store.catalog().await?, dry_run == Some(true));
    let (mut edits, mut report) = (Vec::new(), ConfigurationChanges { dry_run, changes: Vec::new(), unchanged: 0 });
    // Scopes come first, since whether a client may list one depends on its definition.
    for (kind, key, entries) in
        [("scope", "name", scopes), ("client", "client_id", clients), ("provider", "id", providers)]
    {
        Invalid::unless(entries.len() <= MOST_ENTRIES, &format!("{kind}s must hold at most {MOST_ENTRIES} entries"))?;
        let mut seen = BTreeSet::new();
        for (index, mut fields) in entries.into_iter().enumerate() {
            let Some(Value::String(id)) = fields.remove(key) else {
                return Err(Problem::bad_request(format!(
                    "entry {} of {kind}s needs its {key}, as a string",
                    index + 1
                )));
            };
            let name = format!("the {kind} {id:?}");
            let planned = async {
                Invalid::check_id(key, &id)?;
                Invalid::unless(seen.insert(id.clone()), "it is listed twice")?;
                match kind {
                    "scope" => plan_scope(&catalog, &id, fields),
                    "client" => plan_client(&app, &catalog, &id, fields).await,
                    _ => plan_provider(&app, &catalog, &id, fields).await,
                }
            };
            let (plan, edit) = planned.await.map_err(|mut problem| {
                problem.detail = format!("{name}: {}", problem.detail);
                problem
            })?;
            match plan.into_change(kind, id, dry_run) {
                None => report.unchanged += 1,
                Some(change) => {
                    report.changes.push(change);
                    edits.push((name, edit));
                }
            }
        }
    }
    if !edits.is_empty() {
        let recording = Recording::new(audit_entry(actor, &report, &app));
        recording.during(app.store.edit_all(edits, app.issuer.as_str(), dry_run, app.now())).await?;
    }
    Ok(Json(report))
}

fn plan_scope(catalog: &Catalog, name: &str, fields: Fields) -> Result<(Plan, Edit), Problem> {
    let before = catalog.scope_definition(name)?;
    let after = before
        .map(|before| patched(before, fields.clone()))
        .transpose()?
        .map_or_else(|| json!(fields), |after| json!(after));
    let plan = Plan { before: before.map(|before| json!(before)), after, ..Plan::default() };
    Ok((plan, Edit::Scope(name.to_owned(), Box::new(|stored| patched(&stored, fields)))))
}

async fn plan_client(app: &App, catalog: &Catalog, id: &str, mut fields: Fields) -> Result<(Plan, Edit), Problem> {
    let secret = SECRETS.iter().find_map(|name| fields.get(*name)?.as_str());
    let digest = secret.map(|secret| hash_client_secret(&catalog.keys, secret).digest);
    let Some(before) = catalog.client(id).await? else {
        fields.entry("name").or_insert_with(|| id.into());
        let (client, generated) = clients::new_client(app, with_id("client_id", id, fields.clone().into())).await?;
        let generated_secret = generated.map(|secret| secret.expose_secret().to_owned());
        let plan = Plan { before: None, after: fields.into(), changes_secret: digest.is_some(), generated_secret };
        return Ok((plan, Edit::NewClient(Box::new(client))));
    };
    // To set the same secret again would end its predecessor's overlap.
    let changes_secret = digest.is_some() && digest != before.secret.as_ref().map(|secret| secret.digest);
    if digest.is_some() && !changes_secret {
        fields.retain(|name, _| !SECRETS.contains(&name.as_str()));
    }
    let mut after = Client::clone(&before);
    clients::change(app, id, fields.clone()).await?(&mut after.settings, &mut after.secret)?;
    let plan =
        Plan { before: Some(client_fields(&before)), after: client_fields(&after), changes_secret, ..Plan::default() };
    let differs = |name| plan.before.as_ref().is_some_and(|before| before[name] != plan.after[name]);
    let reaches_sessions =
        ["refresh_idle_ttl", "refresh_max_ttl", "grant_types", "audiences", "allowed_groups"].into_iter().any(differs);
    let change = Box::new(clients::change(app, id, fields).await?);
    Ok((plan, Edit::Client { id: id.to_owned(), change, reaches_sessions }))
}

async fn plan_provider(app: &App, catalog: &Catalog, id: &str, mut fields: Fields) -> Result<(Plan, Edit), Problem> {
    let Some(stored) = app.store.provider(id).await? else {
        fields.entry("name").or_insert_with(|| id.into());
        let provider = providers::new_provider(app, with_id("id", id, fields.clone().into())).await?;
        let plan = Plan { after: fields.into(), changes_secret: provider.sealed_secret.is_some(), ..Plan::default() };
        return Ok((plan, Edit::NewProvider(Box::new(provider))));
    };
    let before = provider_fields(app, &stored);
    for name in providers::FIXED {
        let is_same = fields.remove(name).is_none_or(|given| given == before[name]);
        Invalid::unless(is_same, &format!("{name} cannot be changed: add another provider"))?;
    }
    let mut after = stored.clone();
    providers::change(app, id, fields.clone()).await?(&mut after)?;
    let [old, new] = [&stored, &after].map(|provider| {
        let secret = provider
            .sealed_secret
            .as_ref()
            .and_then(|sealed| catalog.keys.open(&Sealed::ProviderSecret.context(id), sealed));
        secret.map(|secret| String::from_utf8_lossy(&secret).into_owned()).unwrap_or_default()
    });
    let plan = Plan {
        before: Some(before),
        after: provider_fields(app, &after),
        changes_secret: !same_secret(&old, &new),
        ..Plan::default()
    };
    Ok((plan, Edit::Provider(id.to_owned(), Box::new(providers::change(app, id, fields).await?))))
}

impl Plan {
    /// `None` if nothing differs.
    fn into_change(self, kind: &'static str, id: String, dry_run: bool) -> Option<ConfigurationChange> {
        let after = self.after.as_object()?.iter().filter(|(name, _)| !SECRETS.contains(&name.as_str()));
        let mut fields: BTreeMap<String, Value> = after
            .filter_map(|(name, to)| match self.before.as_ref().map(|before| &before[name]) {
                None => Some((name.clone(), json!({"to": to}))),
                Some(from) => (from != to).then(|| (name.clone(), json!({"from": from, "to": to}))),
            })
            .collect();
        fields.extend(self.changes_secret.then(|| (SECRETS[0].to_owned(), json!({}))));
        let (created, generated_secret) = (self.before.is_none(), self.generated_secret.filter(|_| !dry_run));
        (created || !fields.is_empty()).then_some(ConfigurationChange { kind, id, created, fields, generated_secret })
    }
}

fn audit_entry(actor: Actor, report: &ConfigurationChanges, app: &App) -> AuditEntry {
    let changes = report.changes.iter().map(|ConfigurationChange { kind, id, created, fields, .. }| {
        let sent = fields.iter().map(|(name, change)| (name.clone(), change["to"].clone())).collect();
        json!({"kind": kind, "id": id, "created": created, "detail": super::audit::detail(sent, &[])})
    });
    AuditEntry::new(actor.name, "apply_configuration", None, json!({"changes": changes.collect::<Vec<_>>()}), app.now())
}

fn client_fields(client: &Client) -> Value {
    let mut fields = without(json!(client.settings), &["registration"]);
    fields["scope_defaults"] = json!(client.settings.scope_defaults);
    fields
}

fn provider_fields(app: &App, provider: &Provider) -> Value {
    let mut view = json!(ProviderView::new(app, provider.clone()));
    view["metadata_url"] = json!(provider.options.metadata_url);
    view["groups_claim"] = json!(provider.options.groups_claim);
    without(view, &["id", "has_secret", "redirect_uri", "backchannel_logout_uri", "created_at"])
}

fn without(mut record: Value, names: &[&str]) -> Value {
    if let Some(fields) = record.as_object_mut() {
        fields.retain(|name, _| !names.contains(&name.as_str()));
    }
    record
}

fn with_id(key: &str, id: &str, record: Value) -> Fields {
    [(key.to_owned(), id.into())].into_iter().chain(record.as_object().cloned().unwrap_or_default()).collect()
}
