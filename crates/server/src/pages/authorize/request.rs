//! An authorization request (RFC 6749 §4.1.1), checked against its client.

use std::sync::Arc;

use serde::Serialize;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_store::Catalog;

use super::ROUTE;
use super::callback::Callback;
use crate::app::App;
use crate::http::Params;
use crate::oauth::ErrorCode::{InvalidRequest, InvalidScope, UnauthorizedClient, UnsupportedResponseType};
use crate::pages::return_to::ReturnTo;
use crate::pages::stop::Stop;
use crate::pages::visit::Visit;
use crate::profiles::Profile;

/// The request has to fit in a URL even when it is encoded again as a `return_to`.
const MAX_QUERY_BYTES: usize = 8 * 1024;

pub(crate) struct AuthorizationRequest {
    pub(crate) client: Arc<Client>,
    /// What is asked for, with the client's defaults and additions.
    pub(crate) scope: ScopeSet,
    pub(crate) prompt: Vec<Prompt>,
    pub(super) callback: Callback,
    pub(super) code_challenge: Option<String>,
    params: Params,
}

/// What the app wants the user to be asked (OpenID Connect Core §3.1.2.1).
#[derive(Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Prompt {
    None,
    Login,
    Consent,
}

impl AuthorizationRequest {
    pub(super) async fn parse(app: &App, catalog: &Catalog, params: Params) -> Result<Self, Stop> {
        let client = find_client(catalog, &params).await?;
        let callback = Callback::verify(&client, &params, &app.issuer)?;
        let invalid = |cause: &str| callback.refuse(InvalidRequest, cause);

        // RFC 6749 §3.1.
        if let Some(name) = params.repeated() {
            return Err(invalid(&format!("the parameter {name} is sent more than once")));
        }
        if encode(params.iter()).len() > MAX_QUERY_BYTES {
            return Err(invalid("the request is longer than 8 KiB"));
        }
        match params.get("response_type") {
            Some("code") => {}
            Some(_) => return Err(callback.refuse(UnsupportedResponseType, "response_type must be code")),
            None => return Err(invalid("the parameter response_type is missing")),
        }
        if params.get("response_mode").is_some_and(|mode| mode != "query") {
            return Err(invalid("response_mode must be query"));
        }
        if !client.settings.allows(GrantType::AuthorizationCode) {
            return Err(callback.refuse(UnauthorizedClient, "this client may not use the authorization_code grant"));
        }
        if client.settings.require_state && params.get("state").is_none() {
            return Err(invalid("the parameter state is missing, and this client requires it"));
        }
        let code_challenge = code_challenge(&client, &params).map_err(invalid)?;
        let prompt = prompt(params.get("prompt").unwrap_or_default()).map_err(invalid)?;
        let scope = client.settings.requested_scope(params.get("scope"));
        let scope = scope.map_err(|cause| callback.refuse(InvalidScope, &cause.0))?;
        Ok(Self { client, scope, prompt, callback, code_challenge, params })
    }

    /// Takes back what [`Self::query`] gave, and checks it again.
    pub(crate) async fn from_query(app: &App, catalog: &Catalog, query: &str) -> Result<Self, Stop> {
        Self::parse(app, catalog, Params::from_query(query)?).await
    }

    /// The request that this visit's `return_to` leads back to, if it leads to one.
    pub(in crate::pages) async fn awaiting_sign_in(visit: &Visit) -> Result<Option<Self>, Stop> {
        match ReturnTo::of(&visit.params).as_str().split_once('?') {
            Some((ROUTE, query)) => Self::from_query(&visit.app, &visit.catalog, query).await.map(Some),
            _ => Ok(None),
        }
    }

    pub(crate) fn login_hint(&self) -> Option<&str> {
        self.params.get("login_hint")
    }

    /// The value that the app suggests for a user attribute.
    pub(super) fn suggestion(&self, attribute: &str) -> Option<&str> {
        self.params.get((Profile::of(&self.client).prefill_parameter)(attribute)?)
    }

    /// Whether the client lets people sign up here. One whose users log in at a host does not.
    pub(in crate::pages) fn offers_sign_up(&self, app: &App) -> bool {
        self.client.settings.allow_sign_up && super::host_login::page_for(app, &self.client).is_none()
    }

    pub(super) fn prompts(&self, prompt: Prompt) -> bool {
        self.prompt.contains(&prompt)
    }

    pub(super) fn query(&self) -> String {
        encode(self.params.iter())
    }

    /// Where this request starts again.
    pub(super) fn route(&self) -> String {
        format!("{ROUTE}?{}", self.query())
    }

    /// The same request without `prompt=login`, which the sign-in will have met.
    pub(super) fn after_sign_in(&self) -> ReturnTo {
        let others = self.params.iter().filter(|(name, _)| *name != "prompt");
        let prompt = self.prompts(Prompt::Consent).then_some(("prompt", "consent"));
        ReturnTo::new(&format!("{ROUTE}?{}", encode(others.chain(prompt))))
    }
}

/// RFC 6749 §4.1.2.1: until the client and its redirect URI are certain, errors are pages.
pub(super) async fn find_client(catalog: &Catalog, params: &Params) -> Result<Arc<Client>, Stop> {
    for name in ["client_id", "redirect_uri"] {
        if params.iter().filter(|(sent, _)| *sent == name).count() > 1 {
            return Err(Stop::bad_request(format!("the parameter {name} is sent more than once")));
        }
    }
    let id = params.get("client_id").ok_or_else(|| Stop::bad_request("the parameter client_id is missing"))?;
    let client = match Invalid::check_id("client_id", id) {
        Ok(()) => catalog.client(id).await?,
        Err(_) => None,
    };
    match client {
        Some(client) if client.settings.disabled => Err(Stop::bad_request("this client is disabled")),
        Some(client) => Ok(client),
        None => Err(Stop::bad_request("no client has this client_id")),
    }
}

/// RFC 7636 §4.4.1. The challenge is kept unpadded.
fn code_challenge(client: &Client, params: &Params) -> Result<Option<String>, &'static str> {
    match (params.get("code_challenge"), params.get("code_challenge_method")) {
        // RFC 9700 §2.1.1.
        (None, _) if client.settings.is_public() => Err("a public client must send a code_challenge (PKCE with S256)"),
        (None, None) => Ok(None),
        (None, Some(_)) => Err("code_challenge_method is sent without a code_challenge"),
        (Some(challenge), Some("S256")) => {
            let unpadded = challenge.trim_end_matches('=');
            match from_base64url(unpadded) {
                Some(digest) if digest.len() == 32 => Ok(Some(unpadded.to_owned())),
                _ => Err("code_challenge must be a SHA-256 digest in base64url: 43 characters"),
            }
        }
        // RFC 7636 §4.3: no method means plain.
        (Some(_), _) => Err("code_challenge_method must be S256"),
    }
}

/// Values that we do not know are ignored.
fn prompt(values: &str) -> Result<Vec<Prompt>, &'static str> {
    let known = values.split_ascii_whitespace().filter_map(|value| match value {
        "none" => Some(Prompt::None),
        // The sign-in page is where one picks another account.
        "login" | "select_account" => Some(Prompt::Login),
        "consent" => Some(Prompt::Consent),
        _ => None,
    });
    let prompt: Vec<_> = known.collect();
    if prompt.contains(&Prompt::None) && prompt.iter().any(|other| *other != Prompt::None) {
        return Err("prompt=none cannot be combined with other values");
    }
    Ok(prompt)
}

/// Some clients send their secret here by mistake. It is neither passed on nor stored.
fn encode<'a>(params: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let harmless = params.filter(|(name, _)| !matches!(*name, "client_secret" | "code_verifier"));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(harmless).finish()
}
