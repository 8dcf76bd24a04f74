//! What an authorization request asks for (RFC 6749 §4.1.1, OpenID Connect Core §3.1.2.1), checked against its client.

use serde::Serialize;
use tokenwheel_core::bearer::{Bearer, BearerFault};
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::token::IdClaims;
use tokenwheel_core::user::UserKind;
use tokenwheel_core::{openid, pkce};
use tokenwheel_service::ErrorCode::{
    InvalidRequest, InvalidScope, RequestNotSupported, RequestUriNotSupported, UnauthorizedClient,
    UnsupportedResponseType,
};
use tokenwheel_service::http::Params;
use tokenwheel_service::profile::Profile;
use tokenwheel_service::{App, OAuthError};
use tokenwheel_store::Catalog;

use super::callback::{FORM_POST, takes_forms};
use crate::resources;

/// The request has to fit in a URL even when it is encoded again as a `return_to`.
const MAX_QUERY_BYTES: usize = 8 * 1024;

pub(super) struct AuthorizationParams {
    pub(super) scope: ScopeSet,
    pub(super) bearer: Option<Bearer>,
    pub(super) prompt: Vec<Prompt>,
    /// `prompt` has `Login` only because the user is to pick an account.
    pub(super) only_selects_account: bool,
    pub(super) max_age: Option<u32>,
    /// The user whom `id_token_hint` names.
    pub(super) subject: Option<String>,
    pub(super) resources: Vec<String>,
    pub(super) code_challenge: Option<String>,
}

/// What the app wants the user to be asked (OpenID Connect Core §3.1.2.1).
#[derive(Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Prompt {
    None,
    Login,
    Consent,
}

impl AuthorizationParams {
    pub(super) fn check(app: &App, catalog: &Catalog, client: &Client, params: &Params) -> Result<Self, OAuthError> {
        let invalid = |cause: &'static str| InvalidRequest.because(cause);
        let profile = app.profiles.of(client);
        check_form(params, profile)?;
        let uri = params.get("redirect_uri").or(client.settings.redirect_uris.first().map(String::as_str));
        if params.get("response_mode") == Some(FORM_POST) && !uri.is_some_and(takes_forms) {
            return Err(invalid("response_mode form_post needs an http or https redirect_uri"));
        }
        if !client.settings.allows(GrantType::AuthorizationCode) {
            return Err(UnauthorizedClient.because("this client may not use the authorization_code grant"));
        }
        if client.settings.require_state && params.get("state").is_none() {
            return Err(invalid("the parameter state is missing, and this client requires it"));
        }
        // RFC 9449 §10.
        if params.get("dpop_jkt").is_some_and(|key| from_base64url(key).is_none_or(|digest| digest.len() != 32)) {
            return Err(invalid("dpop_jkt must be a SHA-256 thumbprint in base64url: 43 characters"));
        }
        let max_age = params
            .get("max_age")
            .map(|seconds| seconds.parse::<u64>().map(|seconds| u32::try_from(seconds).unwrap_or(u32::MAX)));
        let mut prompt = prompt(params.get("prompt").unwrap_or_default()).map_err(invalid)?;
        let hint = params.get("id_token_hint").map(|hint| IdClaims::decode(hint, &catalog.keys));
        // OpenID Connect Core §3.1.2.2. Its key may have been withdrawn, which must not fail the login.
        // But whoever is signed in may not be the user whom it names.
        if matches!(hint, Some(None)) && !prompt.contains(&Prompt::Login) {
            prompt.push(Prompt::Login);
        }
        let sent = |value: &str| {
            params.get("prompt").is_some_and(|values| values.split_ascii_whitespace().any(|sent| sent == value))
        };
        let only_selects_account = sent("select_account") && !sent("login") && !matches!(hint, Some(None));
        let asked = login_scope(app, catalog, client, params);
        let has_nonce =
            params.get("nonce").is_some() && asked.as_ref().is_ok_and(|(scope, _)| scope.contains(openid::SCOPE));
        let code_challenge = pkce::check_challenge(
            &client.settings,
            has_nonce,
            params.get("code_challenge"),
            params.get("code_challenge_method"),
        )
        .map_err(|cause| InvalidRequest.because(cause.0))?;
        let (scope, bearer) = asked?;
        Ok(Self {
            code_challenge,
            prompt,
            only_selects_account,
            max_age: max_age.transpose().map_err(|_| invalid("max_age must be a whole number of seconds"))?,
            subject: hint.flatten().map(|claims| claims.sub),
            scope,
            bearer,
            resources: resources::requested(app, client, params)?,
        })
    }
}

/// What a login asks for, and for whom if it says so.
pub(crate) fn login_scope(
    app: &App,
    catalog: &Catalog,
    client: &Client,
    params: &Params,
) -> Result<(ScopeSet, Option<Bearer>), OAuthError> {
    let (bearer, asked) = app.profiles.of(client).split_scope(params.get("scope"), &client.settings)?;
    if matches!(bearer, Some(Bearer { kind: UserKind::Person, id: Some(_) })) {
        return Err(BearerFault::PersonNamed.into());
    }
    // A scope that is on offer to such clients is not unknown, though this one's document leaves it out.
    let is_left_out =
        |name: &&str| app.settings.registration.scopes.contains(name) && !client.settings.scopes.contains(name);
    if client.settings.registration.is_self_asserted()
        && let Some(name) = asked.as_deref().unwrap_or_default().split(' ').find(is_left_out)
    {
        return Err(InvalidScope.because(format!("this client may not hold the scope '{name}'")));
    }
    let scope = client.settings.login_scope(asked.as_deref(), &catalog.scopes);
    Ok((scope.map_err(|cause| InvalidScope.because(cause.0))?, bearer))
}

fn check_form(params: &Params, profile: &Profile) -> Result<(), OAuthError> {
    // RFC 6749 §3.1.
    if let Some(name) = params.repeated() {
        return Err(InvalidRequest.because(format!("the parameter {name} is sent more than once")));
    }
    if encode(params.iter()).len() > MAX_QUERY_BYTES {
        return Err(InvalidRequest.because("the request is longer than 8 KiB"));
    }
    // OpenID Connect Core §6.1 and §6.2.
    if params.get("request").is_some() {
        return Err(RequestNotSupported.because("request objects are not supported: push the request instead"));
    }
    if params.get("request_uri").is_some() {
        return Err(RequestUriNotSupported.because("request_uri must come from this server's pushed request endpoint"));
    }
    match params.get("response_type") {
        Some("code") => {}
        Some(_) => return Err(UnsupportedResponseType.because("response_type must be code")),
        None if profile.response_type_optional => {}
        None => return Err(InvalidRequest.because("the parameter response_type is missing")),
    }
    if profile.rules.requires_redirect_uri && params.get("redirect_uri").is_none() {
        return Err(
            InvalidRequest.because("the parameter redirect_uri is missing, and this client's profile requires it")
        );
    }
    match params.get("response_mode") {
        None | Some("query" | FORM_POST) => Ok(()),
        Some(_) => Err(InvalidRequest.because("response_mode must be query or form_post")),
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

/// A client's credentials come along by mistake or in a pushed request. They are neither passed on nor stored.
pub(super) fn encode<'a>(params: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let harmless = params.filter(|(name, _)| !matches!(*name, "client_secret" | "client_assertion" | "code_verifier"));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(harmless).finish()
}
