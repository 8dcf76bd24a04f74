//! HTTP clients that follow no redirect, and the rule about which URLs may get a secret.

use std::sync::OnceLock;
use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder, NoProxy, Proxy};
use url::{Host, Url};

use crate::error::{Error, Result, printable};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) type Configure = Box<dyn Fn(ClientBuilder) -> ClientBuilder + Send + Sync>;

/// Builds its clients at first use, because loading the system's authorities takes longer than a
/// cached token may, and fails on a machine that has none.
#[derive(Default)]
pub(crate) struct Transport {
    pub configure: Vec<Configure>,
    plain: OnceLock<Client>,
    tls: OnceLock<Client>,
}

impl Transport {
    pub fn client(&self, with_tls: bool) -> Result<Client> {
        let slot = if with_tls { &self.tls } else { &self.plain };
        if let Some(client) = slot.get() {
            return Ok(client.clone());
        }
        let defaults = Client::builder()
            .user_agent(concat!("tokenwheel/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT);
        let mut builder = self.configure.iter().fold(defaults, |builder, configure| configure(builder));
        builder = if with_tls { with_proxies(builder)? } else { builder.no_proxy().tls_certs_only([]) };
        let built = builder.redirect(Policy::none()).build();
        let client =
            built.map_err(|error| Error::Configuration(format!("cannot set up HTTP: {}", root_cause(&error))))?;
        Ok(slot.get_or_init(|| client).clone())
    }

    pub fn client_for(&self, url: &Url) -> Result<Client> {
        self.client(url.scheme() == "https")
    }
}

/// reqwest's own reading of these variables would hand a proxy the plain HTTP meant for loopback.
fn with_proxies(builder: ClientBuilder) -> Result<ClientBuilder> {
    let first = |names: &[&str]| names.iter().find_map(|name| std::env::var(name).ok().filter(|text| !text.is_empty()));
    let exempt = first(&["NO_PROXY", "no_proxy"]).unwrap_or_default();
    let proxy = match first(&["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"]) {
        Some(url) if exempt.trim() != "*" => Proxy::https(url.trim())
            .map_err(|_| Error::configuration("HTTPS_PROXY or ALL_PROXY is not a proxy's URL"))?
            .no_proxy(NoProxy::from_string(&format!("localhost,127.0.0.0/8,::1,{exempt}"))),
        // Any proxy turns that reading off, and this one leaves the host's own in place.
        _ => Proxy::custom(|_| None::<Url>),
    };
    Ok(builder.proxy(proxy))
}

/// RFC 6749 §3.2 and RFC 6750 §5.3. The text is never quoted, since it may hold a password.
pub(crate) fn secure_url(what: &str, text: &str) -> Result<Url> {
    let refuse = |cause: &str| Err(Error::Configuration(format!("{what} {cause}")));
    match Url::parse(text) {
        Err(_) => refuse("must be a full URL, starting with https://"),
        Ok(url) if !is_secure(&url) => refuse("must use https, unless it is on loopback"),
        Ok(url) if !url.username().is_empty() || url.password().is_some() => {
            refuse("must not hold a username or password")
        }
        Ok(url) if url.fragment().is_some() => refuse("must not have a fragment"),
        Ok(url) => Ok(url),
    }
}

pub(crate) fn is_secure(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

pub(crate) fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

pub(crate) fn no_answer(url: &Url, error: reqwest::Error) -> Error {
    let cause = root_cause(&error.without_url());
    // reqwest has no error kind for this, and trying again would not help.
    if cause.contains("certificate") {
        Error::Configuration(format!("cannot trust {}: {cause}", origin(url)))
    } else {
        Error::temporary(format!("no answer from {}: {cause}", origin(url)))
    }
}

fn root_cause(error: &reqwest::Error) -> String {
    let chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    chain.last().map(|cause| printable(&cause.to_string())).unwrap_or_default()
}
