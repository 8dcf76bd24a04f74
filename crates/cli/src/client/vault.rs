//! Finds the vault and its key.

use std::env;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use secrecy::ExposeSecret;
use tokenwheel_client::reqwest::Certificate;
use tokenwheel_client::{Client, ClientBuilder, Error, FileStorage, KeyKind, Vault, VaultKey};

use crate::failure::{Failure, usage};
use crate::input::{Secret, read_file, variable};
use crate::terminal::note;

pub const VARIABLES: &str = "TOKENWHEEL_VAULT is the vault's path. Its key comes from TOKENWHEEL_VAULT_KEY \
                             (base64 of 32 bytes), TOKENWHEEL_VAULT_PASSPHRASE, the OS keyring or a prompt.";
const KEY: &str = "TOKENWHEEL_VAULT_KEY";
const PASSPHRASE: &str = "TOKENWHEEL_VAULT_PASSPHRASE";

/// Creates nothing: a vault that does not exist has no accounts.
pub async fn open() -> Result<Vault> {
    let (vault, key) = find().await?;
    vault.unlock(key.unwrap_or_else(VaultKey::keyring)).await?;
    Ok(vault)
}

pub async fn open_or_create() -> Result<Vault> {
    let (vault, key) = find().await?;
    let is_new_and_keyless = key.is_none();
    match vault.unlock_or_create(key.unwrap_or_else(VaultKey::keyring)).await {
        Err(Error::VaultLocked(cause)) if is_new_and_keyless => {
            let passphrase = ask("Passphrase for the new vault: ", || format!("{cause}. Set {KEY} or {PASSPHRASE}"))?;
            ensure!(
                passphrase == ask("Passphrase again: ", String::new)?,
                "the two entries differ; nothing was changed"
            );
            vault.unlock_or_create(VaultKey::passphrase(&passphrase)).await?;
        }
        result => result?,
    }
    Ok(vault)
}

/// The key is `None` if there is no vault yet and no variable names one.
pub async fn find() -> Result<(Vault, Option<VaultKey>)> {
    let vault = Vault::new(FileStorage::new(path()?));
    let key = match (vault.key_kind().await?, Secret::from_environment(KEY)?, Secret::from_environment(PASSPHRASE)?) {
        (Some(KeyKind::Passphrase), _, Some(passphrase)) | (_, None, Some(passphrase)) => {
            VaultKey::passphrase(passphrase.text.expose_secret())
        }
        (_, Some(key), _) => VaultKey::from_base64(key.text.expose_secret())
            .map_err(|error| Failure::VaultLocked(format!("{}: {error}", key.source)))?,
        (Some(KeyKind::Keyring), ..) => VaultKey::keyring(),
        (Some(KeyKind::Passphrase), ..) => {
            VaultKey::passphrase(&ask("Vault passphrase: ", || format!("set {PASSPHRASE}"))?)
        }
        (Some(_), ..) => return Err(Error::VaultLocked(format!("set {KEY}")).into()),
        (None, ..) => return Ok((vault, None)),
    };
    Ok((vault, Some(key)))
}

pub fn client(vault: Vault) -> Result<ClientBuilder> {
    let builder = Client::builder(vault);
    // On Linux the TLS library reads this variable itself, and only when it needs authorities.
    let Some(path) = variable("SSL_CERT_FILE")?.filter(|_| !cfg!(target_os = "linux")) else { return Ok(builder) };
    let read = || anyhow::Ok(Certificate::from_pem_bundle(read_file(path.as_ref())?.as_bytes())?);
    let authorities = read().with_context(|| format!("cannot use SSL_CERT_FILE {path}"))?;
    Ok(builder.http(move |http| http.tls_certs_only(authorities.clone())))
}

/// Standard input and output may be pipes, as in `$(tokenwheel token NAME)`, while somebody is there to ask.
/// The answer is trimmed as the variable is, so that both open the same vault.
fn ask(prompt: &str, otherwise: impl FnOnce() -> String) -> Result<String> {
    let answer = io::stderr().is_terminal().then(|| rpassword::prompt_password(prompt).inspect_err(|_| note("")).ok());
    Ok(answer.flatten().ok_or_else(|| Error::VaultLocked(otherwise()))?.trim().to_owned())
}

fn path() -> Result<PathBuf> {
    let named = |name| env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    let data_folder = || {
        if cfg!(windows) {
            named("LOCALAPPDATA")
        } else if cfg!(target_os = "macos") {
            Some(env::home_dir()?.join("Library/Application Support"))
        } else {
            named("XDG_DATA_HOME")
                .filter(|path| path.is_absolute())
                .or_else(|| Some(env::home_dir()?.join(".local/share")))
        }
    };
    named("TOKENWHEEL_VAULT")
        .or_else(|| Some(data_folder()?.join("tokenwheel").join("vault")))
        .ok_or_else(|| usage("there is no home folder for the vault: set TOKENWHEEL_VAULT"))
}
