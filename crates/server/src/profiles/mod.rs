//! Profiles: presets of ordinary client settings. Nothing outside this folder asks which one a client has.

use tokenwheel_core::Invalid;
use tokenwheel_core::client::ClientSettings;

/// The settings that a new client of this profile starts from.
pub(crate) fn preset(profile: &str) -> Result<ClientSettings, Invalid> {
    match profile {
        "standard" => Ok(ClientSettings::default()),
        _ => Err(Invalid::new("profile must be standard")),
    }
}
