//! The FAPI 2.0 Security Profile, with `private_key_jwt` and DPoP. Sections are those of its final text.

use tokenwheel_core::Invalid;
use tokenwheel_core::client::{ClientSettings, GrantType, RedirectUriAtExchange, Rotation};
use tokenwheel_core::keys::SigningAlgorithm;
use tokenwheel_jose::Algorithm;
use tokenwheel_service::profile::{Profile, Rules, STANDARD};

pub(super) static PROFILE: Profile = Profile {
    name: "fapi2",
    defaults: || ClientSettings {
        require_pkce: true,
        require_pushed_requests: true,
        require_dpop: true,
        rotation: Rotation::Never,
        id_token_alg: SigningAlgorithm::Es256,
        ..ClientSettings::default()
    },
    check,
    // §5.3.2.1, §5.3.2.2 and §5.4.1.
    rules: Rules {
        code_seconds: 60,
        requires_redirect_uri: true,
        assertions_name_only_issuer: true,
        algorithms: &[Algorithm::Ps256, Algorithm::Es256, Algorithm::EdDsa],
        most_seconds_ahead: Some(60),
    },
    ..STANDARD
};

fn check(client: &ClientSettings) -> Result<(), Invalid> {
    use GrantType::{AuthorizationCode, ClientCredentials, RefreshToken};
    let is_covered = |grant| matches!(grant, &AuthorizationCode | &RefreshToken | &ClientCredentials);
    let rules = [
        // §5.3.2.1.
        (!client.is_public() && client.has_public_keys(), "be confidential, and have jwks or jwks_uri"),
        (client.require_dpop, "keep require_dpop"),
        (client.rotation == Rotation::Never, "keep rotation never: its refresh tokens are bound to its key"),
        (
            client.grant_types.iter().all(is_covered),
            "use only authorization_code, refresh_token and client_credentials",
        ),
        (!client.user_tokens && !client.wallet, "not have user_tokens or wallet, whose tokens are bound to no key"),
        (!client.credentials_in_url, "not have credentials_in_url"),
        // §5.3.2.2.
        (client.require_pkce && client.require_pushed_requests, "keep require_pkce and require_pushed_requests"),
        (client.redirect_uri_at_exchange == RedirectUriAtExchange::Exact, "keep redirect_uri_at_exchange exact"),
        (!client.allow_plain_http, "not have allow_plain_http"),
        // §5.4.1.
        (![client.access_token_alg, client.id_token_alg].contains(&SigningAlgorithm::Rs256), "not use RS256"),
    ];
    rules.into_iter().try_for_each(|(holds, rule)| Invalid::unless(holds, &format!("a fapi2 client must {rule}")))
}
