//! Fractal ID's authorization code flow.

use tokenwheel_core::client::{
    AccessTokenFormat, ClientSettings, OnPermissionChange, OnReuse, RedirectUriAtExchange, Rotation,
};
use tokenwheel_core::scope::ScopeSet;

use super::{Profile, STANDARD};

pub(super) static PROFILE: Profile = Profile {
    name: "fractal",
    preset: || {
        let uid = ScopeSet::from_stored("uid:read".to_owned());
        ClientSettings {
            scopes: uid.clone(),
            default_scopes: uid.clone(),
            added_scopes: uid,
            rotation: Rotation::UntilUsed,
            on_reuse: OnReuse::Refuse,
            on_permission_change: OnPermissionChange::Deny,
            refresh_idle_ttl: None,
            access_token_format: AccessTokenFormat::Opaque,
            access_token_ttl: 7200,
            require_state: true,
            credentials_in_url: true,
            redirect_uri_at_exchange: RedirectUriAtExchange::QueryOptional,
            ..ClientSettings::default()
        }
    },
    shape_tokens: |tokens, issued| {
        tokens.token_type = "bearer";
        tokens.extra.insert("created_at".to_owned(), issued.claims.iat.into());
    },
    ..STANDARD
};
