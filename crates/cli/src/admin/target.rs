//! Decides which server to call, and with which token.

use std::net::SocketAddr;

use anyhow::{Result, bail};
use tokenwheel_core::redirect::is_loopback;
use url::Url;

use crate::data_dir::DataDir;
use crate::failure::{temporary, usage};
use crate::input::{ADMIN_TOKEN, Secret, variable};

const DEFAULT_URL: &str = "http://127.0.0.1:8700";

pub struct Target {
    pub url: Url,
    /// Where the local server listens, whatever the name in `url` resolves to.
    pub address: Option<SocketAddr>,
    pub token: Secret,
}

impl Target {
    pub fn find(folder: &DataDir) -> Result<Self> {
        let given_url = variable("TOKENWHEEL_URL")?.as_deref().map(parse_url).transpose()?;
        let given_token = Secret::from_environment(ADMIN_TOKEN)?;
        let (url, address) = match given_url {
            Some(url) if given_token.is_none() && !is_loopback(&url) => {
                return Err(usage(format!(
                    "set {ADMIN_TOKEN} too: the data folder's token is not sent to a TOKENWHEEL_URL off loopback"
                )));
            }
            Some(url) => (url, None),
            None => match folder.load_endpoint()? {
                Some(endpoint) => (endpoint.url, Some(endpoint.address)),
                None if given_token.is_some() => (Url::parse(DEFAULT_URL)?, None),
                // Whatever has the default port now is not the server that this folder's token is for.
                None if folder.has_database()? => {
                    let folder = folder.path().display();
                    return Err(temporary(format!("no server is running from {folder}: start `tokenwheel serve`")));
                }
                None => bail!(
                    "{} is not a server's data folder. Run this where `tokenwheel serve` runs, give --data-dir, or \
                     set TOKENWHEEL_URL and {ADMIN_TOKEN}",
                    folder.path().display()
                ),
            },
        };
        if url.scheme() != "https" && !is_loopback(&url) {
            return Err(usage(format!(
                "{url} is plain HTTP off loopback, which would expose the admin token: set TOKENWHEEL_URL to an \
                 https URL, or give the server a loopback --admin-listen"
            )));
        }
        let token = match given_token {
            Some(token) => Some(token),
            None => Secret::from_file(&folder.admin_token())?,
        };
        let Some(token) = token else {
            bail!("there is no admin token: {} does not exist, so set {ADMIN_TOKEN}", folder.admin_token().display())
        };
        Ok(Self { url, address, token })
    }

    pub fn is_local(&self) -> bool {
        self.address.is_some() || is_loopback(&self.url)
    }
}

fn parse_url(text: &str) -> Result<Url> {
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && (url.username(), url.password(), url.query(), url.fragment()) == ("", None, None, None)
    };
    let base = text.trim_end_matches('/').trim_end_matches("/admin/v1");
    Url::parse(base).ok().filter(is_plain).ok_or_else(|| {
        usage("TOKENWHEEL_URL must be a URL such as https://auth.example.com, with no username, query or fragment")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_machine_is_loopback() {
        for url in ["http://127.0.0.1:1", "http://127.9.9.9", "http://[::1]", "http://LOCALHOST/auth"] {
            assert!(is_loopback(&parse_url(url).unwrap()), "{url}");
        }
        for url in ["http://127.0.0.1.example", "http://localhost.example", "http://192.0.2.1", "http://0.0.0.0"] {
            assert!(!is_loopback(&parse_url(url).unwrap()), "{url}");
        }
        for url in ["localhost:8700", "http://localhost@auth.example", "https://auth.example?a", "file:///a"] {
            assert!(parse_url(url).is_err(), "{url}");
        }
    }
}
