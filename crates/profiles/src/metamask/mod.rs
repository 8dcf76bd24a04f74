//! Custodians for the MetaMask institutional snap.

use tokenwheel_core::Invalid;
use tokenwheel_core::client::{ClientSettings, ClientType, OnReuse, Rotation};
use tokenwheel_service::profile::{Profile, STANDARD};

pub(super) static PROFILE: Profile = Profile {
    name: "metamask",
    defaults: || ClientSettings {
        client_type: ClientType::Public,
        rotation: Rotation::Never,
        on_reuse: OnReuse::Refuse,
        refresh_idle_ttl: None,
        access_token_ttl: 86_400,
        // The snap uses a token for exactly `expires_in`, and does not refresh on a 401.
        access_token_margin: 60,
        client_id_optional: true,
        wallet: true,
        user_tokens: true,
        ..ClientSettings::default()
    },
    check: |settings| {
        Invalid::unless(!settings.allow_privileged, "allow_privileged is never true under the metamask profile")?;
        Invalid::unless(settings.wallet, "wallet is always true under the metamask profile")
    },
    shape_tokens: |tokens, _| tokens.token_type = "bearer",
    // This is the member that the snap shows to its user.
    shape_error: |body, _| body["message"] = body["error_description"].clone(),
    ..STANDARD
};
