//! Fractal ID's authorization code flow.

mod scopes;
mod users_me;

use axum::Router;
use axum::routing::get;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{
    AccessTokenFormat, Client, ClientSettings, OnPermissionChange, OnReuse, RedirectUriAtExchange, Rotation,
    check_page_url,
};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::sharing::AttributeFormat;
use tokenwheel_pages::authorization_route;
use tokenwheel_service::App;
use tokenwheel_service::http::Params;
use tokenwheel_service::profile::{Profile, STANDARD};
use tokenwheel_service::routes::{Routes, Traffic};

use self::users_me::users_me;

pub(super) static PROFILE: Profile = Profile {
    name: "fractal",
    defaults: || {
        let uid = ScopeSet::from_stored(scopes::UID.to_owned());
        let scope_defaults = scopes::definitions();
        ClientSettings {
            scopes: ScopeSet::from_stored(scope_defaults.keys().map(String::as_str).collect::<Vec<_>>().join(" ")),
            scope_defaults,
            default_scopes: uid.clone(),
            added_scopes: uid,
            allow_sign_up: true,
            rotation: Rotation::UntilUsed,
            on_reuse: OnReuse::Refuse,
            on_permission_change: OnPermissionChange::Deny,
            refresh_idle_ttl: None,
            access_token_format: AccessTokenFormat::Opaque,
            // The vendor's are short, so its apps keep them in 255-character columns.
            compact_access_tokens: true,
            access_token_ttl: 7200,
            require_state: true,
            credentials_in_url: true,
            redirect_uri_at_exchange: RedirectUriAtExchange::QueryOptional,
            ..ClientSettings::default()
        }
    },
    check: |settings| {
        let field = "under the fractal profile, each of redirect_uris";
        settings.redirect_uris.iter().try_for_each(|uri| check_page_url(field, uri).map(drop))
    },
    prefill_parameter: |attribute| {
        (AttributeFormat::of(attribute) == AttributeFormat::WalletAddress).then_some("ensure_wallet")
    },
    // RFC 6749 §4.1.2.1, word for word, as the vendor's sample prints it.
    denial: "The resource owner or authorization server denied the request.",
    shape_tokens: |tokens, issued| {
        tokens.token_type = "bearer";
        tokens.extra.insert("created_at".to_owned(), issued.claims.iat.into());
    },
    ..STANDARD
};

pub(crate) fn routes(app: &App) -> Routes {
    let api = Router::new().route("/users/me", get(users_me)).route("/v2/users/me", get(users_me));
    Routes::for_programs(Traffic::Others, api).merge(authorization_route(app, "/authorize", admit))
}

fn admit(client: &Client, params: &Params) -> Result<(), Invalid> {
    Invalid::unless(PROFILE.serves(client), "this route serves only clients with the fractal profile")?;
    Invalid::unless(params.get("redirect_uri").is_some(), "the parameter redirect_uri is missing")
}
