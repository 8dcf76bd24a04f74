//! `admin clients`.

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::api::Api;
use super::commas::{self, lists};
use super::fields::{AnyField, Fields};
use super::output::Output;
use super::removal::{DryRun, Removal, would};
use crate::duration;
use crate::input::new_secret;
use crate::terminal::{escape, note, quote};

const FIRST_FIELDS: &[&str] = &[
    "client_id",
    "client_secret",
    "integrator_key",
    "previous_secret_expires_at",
    "name",
    "kind",
    "type",
    "profile",
    "redirect_uris",
    "scopes",
    "grant_types",
    "rotation",
];
const COLUMNS: &[&str] = &["client_id", "name", "type", "profile", "rotation", "disabled", "scopes"];

#[derive(Subcommand)]
pub enum Command {
    /// Register a client
    Create {
        /// Shown to users on the sign-in and consent pages
        #[arg(long)]
        name: String,
        /// What it is. This presets its type, grants, scopes and rotation
        #[arg(long, value_parser = ["web", "spa", "native", "device", "service", "api"])]
        kind: Option<String>,
        /// Its client_id [default: generated]
        #[arg(long)]
        id: Option<String>,
        /// It cannot keep a secret, like a browser, mobile or desktop app
        #[arg(long, conflicts_with = "secret_stdin")]
        public: bool,
        /// The preset that supplies the defaults [default: standard]
        #[arg(long)]
        profile: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// List all clients
    List,
    /// Show a client
    Get {
        /// Its client_id
        id: String,
    },
    /// Change a client. A list that is given replaces the old one
    Update {
        /// Its client_id
        id: String,
        /// Shown to users on the sign-in and consent pages
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Delete a client and revoke all its tokens
    Delete {
        /// Its client_id
        id: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Generate a new secret
    NewSecret {
        /// Its client_id
        id: String,
        /// How long the old one keeps working, such as 1d [default: it stops at once]
        #[arg(long, value_name = "DURATION", value_parser = duration::seconds)]
        overlap: Option<u32>,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

#[derive(Args)]
pub struct Settings {
    /// Where users may be sent after login. Can be repeated
    #[arg(long, value_name = "URI")]
    redirect_uri: Vec<String>,
    /// A scope that it may hold. Can be repeated
    #[arg(long)]
    scope: Vec<String>,
    /// A scope that it gets when it asks for none. Can be repeated
    #[arg(long, value_name = "SCOPE")]
    default_scope: Vec<String>,
    /// An aud of its access tokens. Can be repeated
    #[arg(long)]
    audience: Vec<String>,
    /// A grant that it may use, such as client_credentials. Can be repeated
    #[arg(long, value_name = "GRANT", value_delimiter = ',')]
    grant_type: Vec<String>,
    /// How refresh tokens are replaced: recoverable, grace, single-use, until-used or never
    #[arg(long, value_name = "POLICY")]
    rotation: Option<String>,
    /// How long an access token lasts, such as 15m
    #[arg(long, value_name = "DURATION", value_parser = duration::seconds)]
    access_token_ttl: Option<u32>,
    /// Let it introspect other clients' access tokens
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    resource_server: Option<bool>,
    /// An audience that this resource server answers for. Can be repeated [default: all]
    #[arg(long, value_name = "AUDIENCE")]
    serves: Vec<String>,
    /// Its users must sign in with TOTP or a passkey
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    require_second_step: Option<bool>,
    /// Refuse its tokens, until --disabled=false
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    disabled: Option<bool>,
    /// Read a secret that it already has from standard input, or at a terminal from a hidden prompt
    #[arg(long)]
    secret_stdin: bool,
    #[command(flatten)]
    any: AnyField,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let (client, sent) = match self {
            Self::Create { name, kind, id, public, profile, settings } => {
                let fields = Fields::default()
                    .with("name", Some(name))
                    .with("kind", kind)
                    .with("client_id", id)
                    .with("type", public.then_some("public"))
                    .with("profile", profile);
                let fields = settings.add_to(api, fields)?;
                let client = api.post(&["clients"], &fields)?;
                note_what_it_misses(&client);
                (client, fields)
            }
            Self::List => return output.list(api.list(&["clients"], &Fields::default(), None)?, COLUMNS),
            Self::Get { id } => return output.item(&api.get(&["clients", &id])?, FIRST_FIELDS),
            Self::Update { id, name, settings } => {
                let fields = settings.add_to(api, Fields::default().with("name", name))?.require_a_change()?;
                (api.patch(&["clients", &id], &fields)?, fields)
            }
            Self::Delete { id, dry_run } => {
                let sessions = Fields::default().with("client_id", Some(&*id));
                return Removal::new(api, &["clients", &id], format!("the client {id}"))
                    .ending(sessions)
                    .run(dry_run, output);
            }
            Self::NewSecret { id, overlap, dry_run } => return new_secret_for(api, &id, overlap, dry_run, output),
        };
        show_briefly(client, &sent, output)
    }
}

fn new_secret_for(api: &Api, id: &str, overlap: Option<u32>, DryRun { dry_run }: DryRun, output: Output) -> Result<()> {
    let seconds = overlap.unwrap_or_default();
    let when = if seconds == 0 { "at once".to_owned() } else { format!("after {seconds} s") };
    if dry_run {
        check_new_secret(id, &api.get(&["clients", id])?, seconds)?;
        let report = json!({ "client_id": id, "overlap_seconds": seconds, "dry_run": true });
        return would(output, &report, &format!("replace the secret of {id}. The old one would stop working {when}."));
    }
    let client = api.post(&["clients", id, "secret"], &Fields::default().with("overlap_seconds", overlap))?;
    show_briefly(client, &Fields::default(), output)?;
    if output == Output::Tables {
        note(&format!("The old one stops working {when}. No session ended."));
    }
    Ok(())
}

/// What the server would refuse. Its route has no dry run.
fn check_new_secret(id: &str, client: &Value, overlap: u32) -> Result<()> {
    ensure!(client["type"] != "public", "{id} is a public client, which has no secret");
    let has_keys = !client["jwks"].is_null() || !client["jwks_uri"].is_null();
    ensure!(!has_keys, "a client with jwks or jwks_uri cannot have a client_secret");
    // Only the profile's name shows that the secret is an integrator key.
    let has_integrator_key = client["profile"] == "cardsavr";
    ensure!(
        overlap == 0 || !has_integrator_key,
        "an integrator key cannot overlap with its successor: set the overlap to 0"
    );
    Ok(())
}

/// After a change: what an app needs, and the fields that were sent. A client has about fifty more.
fn show_briefly(mut client: Value, sent: &Fields, output: Output) -> Result<()> {
    if let Some(fields) = client.as_object_mut().filter(|_| output == Output::Tables) {
        let is_set = |value: &Value| !value.is_null() && *value != json!([]);
        fields.retain(|name, value| sent.get(name).is_some() || (FIRST_FIELDS.contains(&&**name) && is_set(value)));
        let id = quote(fields.get("client_id").and_then(Value::as_str).unwrap_or_default());
        fields.insert("more".to_owned(), format!("tokenwheel admin clients get {id}").into());
    }
    let secret = if client["integrator_key"].is_string() { "integrator_key" } else { "client_secret" };
    let order: Vec<_> = FIRST_FIELDS.iter().copied().chain(sent.names()).collect();
    output.item_with_secret(&client, &order, secret)
}

/// The defaults of a client with no kind are those of the first release, which are not what we recommend.
fn note_what_it_misses(client: &Value) {
    let has_grant = |name: &str| lists(&client["grant_types"], name);
    if client["profile"] != "standard" || !has_grant("refresh_token") {
        return;
    }
    if !client["kind"].is_null() && has_grant("authorization_code") && client["redirect_uris"][0].is_null() {
        note("Note: it has no --redirect-uri, so nobody can sign in to it yet.");
    }
    let scopes = client["scopes"].to_string();
    if !scopes.split(['"', ' ']).any(|name| name == "openid") {
        note("Note: its scopes lack openid, so OpenID Connect libraries cannot sign users in to it.");
    }
    if client["kind"].is_null() && client["rotation"] == "grace" {
        let (id, seconds) = (quote(client["client_id"].as_str().unwrap_or_default()), &client["grace_seconds"]);
        note(&escape(&format!(
            "Note: with no --kind its rotation is grace, so a lost reply that is retried after {seconds} s logs the user \
             out. To change that: tokenwheel admin clients update {id} --rotation recoverable"
        )));
    }
}

impl Settings {
    fn add_to(self, api: &Api, fields: Fields) -> Result<Fields> {
        let fields = fields
            .with_list("redirect_uris", commas::uris(&self.redirect_uri))
            .with("scopes", commas::scopes(api, &self.scope))
            .with("default_scopes", commas::scopes(api, &self.default_scope))
            .with_list("audiences", commas::uris(&self.audience))
            .with_list("grant_types", self.grant_type)
            .with("rotation", self.rotation)
            .with("access_token_ttl", self.access_token_ttl)
            .with("resource_server", self.resource_server)
            .with_list("serves", commas::uris(&self.serves))
            .with("require_second_step", self.require_second_step)
            .with("disabled", self.disabled);
        let fields = self.any.add_to(fields)?;
        Ok(fields.with("client_secret", self.secret_stdin.then(|| new_secret("Client secret")).transpose()?))
    }
}
