//! Keycloak's password credentials as PHC strings.

use serde_json::Value;
use tokenwheel_core::encoding::{base64, from_any_base64};

use super::fields::{parsed, text_of};

/// `None` for a password in plain text, or of an algorithm that an extension added.
pub fn hash_of(credential: &Value) -> Result<Option<String>, String> {
    let (secret, data) = (parsed(credential["secretData"].clone()), parsed(credential["credentialData"].clone()));
    // Old exports have it all in the credential itself.
    let (hash, salt, data) = match credential.get("hashedSaltedValue") {
        Some(hash) => (hash, &credential["salt"], credential),
        None if secret.is_null() => return Ok(None),
        None => (&secret["value"], &secret["salt"], &data),
    };
    let damaged = || "its password's credential is incomplete or damaged".to_owned();
    let algorithm = data["algorithm"].as_str().ok_or_else(damaged)?;
    let iterations = text_of(&data["hashIterations"]).ok_or_else(damaged);
    let parameters = match algorithm {
        "pbkdf2" | "pbkdf2-sha256" | "pbkdf2-sha512" => format!("{algorithm}$i={}", iterations?),
        "argon2" => argon2_parameters(&data["additionalParameters"], &iterations?).ok_or_else(damaged)?,
        _ => return Ok(None),
    };
    let unpadded = |value: &Value| Some(base64(from_any_base64(value.as_str()?)?).trim_end_matches('=').to_owned());
    let (salt, hash) = unpadded(salt).zip(unpadded(hash)).ok_or_else(damaged)?;
    Ok(Some(format!("${parameters}${salt}${hash}")))
}

fn argon2_parameters(parameters: &Value, iterations: &str) -> Option<String> {
    let first = |name: &str| text_of(&parameters[name][0]);
    let version = match first("version")?.as_str() {
        "1.3" => 19,
        "1.0" => 16,
        _ => return None,
    };
    Some(format!(
        "argon2{}$v={version}$m={},t={iterations},p={}",
        first("type")?,
        first("memory")?,
        first("parallelism")?
    ))
}
