//! What a client's settings must satisfy.

use url::Url;

use super::{AccessTokenFormat, ClientSettings, GrantType, Rotation, keys};
use crate::{Invalid, claims, redirect, scope, wallet};

impl ClientSettings {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        Invalid::check_text("name", &self.name, 200)?;
        wallet::check(self)?;
        keys::check(self)?;
        for (field, uris) in
            [("redirect_uris", &self.redirect_uris), ("post_logout_redirect_uris", &self.post_logout_redirect_uris)]
        {
            Invalid::unless(uris.len() <= 100, &format!("{field} must list at most 100 URIs"))?;
            uris.iter().try_for_each(|uri| redirect::check_allowing(uri, self.allow_plain_http))?;
        }
        if let Some(uri) = &self.backchannel_logout_uri {
            redirect::check_allowing(uri, self.allow_plain_http)
                .map_err(|cause| Invalid(format!("backchannel_logout_uri: {cause}")))?;
            // Back-Channel Logout §2.2.
            Invalid::unless(
                uri.starts_with("https://") || uri.starts_with("http://"),
                "backchannel_logout_uri must be an https URL",
            )?;
        }
        Invalid::unless(self.allowed_groups.len() <= 100, "allowed_groups must list at most 100 names")?;
        claims::check_groups("allowed_groups", &self.allowed_groups)?;
        for (field, names) in [("audiences", &self.audiences), ("serves", &self.serves)] {
            Invalid::unless(names.len() <= 20, &format!("{field} must list at most 20 names"))?;
            names.iter().try_for_each(|audience| Invalid::check_text("an audience", audience, 500))?;
        }
        for (field, ids) in [("handoff_from", &self.handoff_from), ("exchange_from", &self.exchange_from)] {
            Invalid::unless(ids.len() <= 100, &format!("{field} must list at most 100 clients"))?;
            ids.iter().try_for_each(|id| Invalid::check_id(&format!("a client in {field}"), id))?;
        }
        Invalid::unless(
            !self.is_public() || self.exchange_from.is_empty(),
            "a public client cannot exchange other clients' tokens",
        )?;
        if let Some(url) = &self.login_url {
            check_page_url("login_url", url)?;
        }
        scope::check_defaults(&self.scope_defaults)?;
        for (field, scopes) in [("default_scopes", &self.default_scopes), ("added_scopes", &self.added_scopes)] {
            if let Some(name) = scopes.first_outside(&self.scopes) {
                return Err(Invalid(format!("{field} names '{name}', which is not in scopes")));
            }
        }
        Invalid::unless(
            !(self.comma_separated_scopes && self.scopes.as_str().contains(',')),
            "with comma_separated_scopes, no scope's name may hold a comma",
        )?;
        for (field, seconds) in [
            ("access_token_ttl", Some(self.access_token_ttl)),
            ("reference_ttl", Some(self.reference_ttl)),
            ("handoff_ttl", Some(self.handoff_ttl)),
            ("refresh_idle_ttl", self.refresh_idle_ttl),
            ("refresh_max_ttl", self.refresh_max_ttl),
        ] {
            if seconds == Some(0) {
                return Err(Invalid(format!("{field} must be 1 second or more")));
            }
        }
        Invalid::unless(
            self.rotation != Rotation::UntilUsed || self.access_token_format == AccessTokenFormat::Opaque,
            "rotation until-used needs access_token_format opaque, because the server must see each token's use",
        )?;
        // RFC 6749 §4.4.
        Invalid::unless(
            !(self.is_public() && self.allows(GrantType::ClientCredentials)),
            "a public client cannot use the client_credentials grant",
        )?;
        Invalid::unless(!(self.is_public() && self.resource_server), "a public client cannot be a resource_server")
    }
}

/// Checks the address of a page that browsers are sent to.
pub fn check_page_url(field: &str, text: &str) -> Result<Url, Invalid> {
    Url::parse(text)
        .ok()
        .filter(|url| url.scheme() == "https" || (url.scheme() == "http" && redirect::is_loopback(url)))
        .ok_or_else(|| Invalid(format!("{field} must be an https URL, or an http URL on loopback")))
}
