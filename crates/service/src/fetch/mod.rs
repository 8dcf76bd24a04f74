//! The one way to fetch a URL that a stranger supplied, guarded against server-side request forgery.

mod address;
mod error;
mod providers;
mod resolver;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;
use reqwest::header::{ACCEPT, AGE, CACHE_CONTROL, HeaderMap};
use reqwest::{Certificate, Client, RequestBuilder, redirect};
use tokio::sync::{OnceCell, Semaphore};
use url::{Host, Url};

use self::address::AllowedAddresses;
pub use self::error::FetchError;
use self::resolver::{CheckedResolver, Lookup, system_lookup};
use crate::settings::Settings;

/// Firewalls often refuse a request that has none.
pub(crate) const USER_AGENT: &str = "Tokenwheel";
const MAX_BYTES: usize = 64 * 1024;
/// For everything: waiting for a turn, the lookup, the connection and the whole body.
const TIMEOUT: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 64;

#[derive(Clone, Debug)]
pub struct Fetched {
    pub body: Bytes,
    /// Seconds for which the host says that the body stays fresh. Callers set their own bounds on it.
    pub max_age: Option<u32>,
}

pub struct Fetcher {
    https: Route,
    http: Route,
    pub(crate) authorities: Vec<Certificate>,
    turns: Semaphore,
    timeout: Duration,
    max_bytes: usize,
    redirects: fn() -> redirect::Policy,
}

struct Route {
    resolver: CheckedResolver,
    /// Built at first use: that reads every system certificate, and most servers never fetch.
    client: OnceCell<Client>,
}

impl Fetcher {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        Self::with_lookup(settings, system_lookup())
    }

    fn with_lookup(settings: &Settings, lookup: Lookup) -> Result<Self, String> {
        let threads = Arc::new(Semaphore::new(AT_ONCE));
        let route = |plain_http| {
            let reach = AllowedAddresses { allowed: settings.fetch_networks.clone(), plain_http };
            let resolver = CheckedResolver { lookup: lookup.clone(), reach, threads: threads.clone() };
            Route { resolver, client: OnceCell::new() }
        };
        Ok(Self {
            https: route(false),
            http: route(true),
            authorities: settings.fetch_ca_file.as_deref().map(read_authorities).transpose()?.unwrap_or_default(),
            turns: Semaphore::new(AT_ONCE),
            timeout: TIMEOUT,
            max_bytes: MAX_BYTES,
            redirects: redirect::Policy::none,
        })
    }

    /// Succeeds only on a 200. A redirect from a stranger's URL is never followed.
    pub async fn get(&self, url: &Url) -> Result<Fetched, FetchError> {
        self.send(self.client_for(url).await?.get(url.clone())).await
    }

    async fn client_for(&self, url: &Url) -> Result<&Client, FetchError> {
        let route = self.route_to(url)?;
        route.client.get_or_try_init(|| self.build_client(&route.resolver)).await
    }

    fn send(&self, request: RequestBuilder) -> BoxFuture<'_, Result<Fetched, FetchError>> {
        Box::pin(async move {
            let fetch = async {
                let _turn = self.turns.acquire().await;
                read(request.header(ACCEPT, "application/json, */*;q=0.1").send().await?, self.max_bytes).await
            };
            tokio::time::timeout(self.timeout, fetch).await.unwrap_or(Err(FetchError::TimedOut))
        })
    }

    fn route_to(&self, url: &Url) -> Result<&Route, FetchError> {
        let route = match url.scheme() {
            "https" => &self.https,
            "http" => &self.http,
            _ => return Err(FetchError::NotHttps),
        };
        if !url.username().is_empty() || url.password().is_some() {
            return Err(FetchError::Credentials);
        }
        // The connector does not ask the resolver about a literal.
        let literal = match url.host() {
            Some(Host::Ipv4(address)) => Some(IpAddr::from(address)),
            Some(Host::Ipv6(address)) => Some(IpAddr::from(address)),
            Some(Host::Domain(_)) | None => None,
        };
        let reach = &route.resolver.reach;
        if reach.includes_all(literal.as_slice()) { Ok(route) } else { Err(FetchError::refused_by(reach)) }
    }

    async fn build_client(&self, resolver: &CheckedResolver) -> Result<Client, FetchError> {
        let builder = Client::builder()
            // A proxy would do its own lookup, unchecked.
            .no_proxy()
            .dns_resolver(resolver.clone())
            .redirect((self.redirects)())
            // Strangers choose the hosts, so idle connections would have no bound.
            .pool_max_idle_per_host(0)
            .user_agent(USER_AGENT);
        let builder = match resolver.reach.plain_http {
            true => builder.tls_certs_only([]),
            false => builder.tls_certs_merge(self.authorities.clone()),
        };
        let built = tokio::task::spawn_blocking(move || builder.build()).await;
        built.ok().and_then(Result::ok).ok_or(FetchError::NoAuthorities)
    }
}

fn read_authorities(path: &Path) -> Result<Vec<Certificate>, String> {
    let name = path.display();
    let pem = std::fs::read(path).map_err(|error| format!("cannot read {name}: {error}"))?;
    let found = Certificate::from_pem_bundle(pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&pem)).unwrap_or_default();
    // Only building a client parses them.
    if found.is_empty() || Client::builder().tls_certs_only(found.clone()).build().is_err() {
        return Err(format!("{name} holds no PEM certificate, or one that cannot be read"));
    }
    Ok(found)
}

async fn read(mut response: reqwest::Response, max_bytes: usize) -> Result<Fetched, FetchError> {
    match response.status().as_u16() {
        200 => {}
        300..400 => return Err(FetchError::Redirect),
        status => return Err(FetchError::Status(status)),
    }
    let mut body = BytesMut::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > max_bytes {
            return Err(FetchError::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Fetched { body: body.freeze(), max_age: max_age(response.headers()) })
}

/// RFC 9111 §4.2: the strictest directive counts, less the time already spent in other caches.
fn max_age(headers: &HeaderMap) -> Option<u32> {
    let seconds = |text: &str| text.parse::<u64>().ok().map(|number| u32::try_from(number).unwrap_or(u32::MAX));
    let lines = headers.get_all(CACHE_CONTROL).iter().filter_map(|line| line.to_str().ok());
    let limits = lines.flat_map(|line| line.split(',')).filter_map(|directive| {
        match directive.trim().to_ascii_lowercase().as_str() {
            "no-store" | "no-cache" => Some(0),
            other => Some(seconds(other.strip_prefix("max-age=")?.trim_matches('"')).unwrap_or(0)),
        }
    });
    let age = headers.get(AGE).and_then(|age| seconds(age.to_str().ok()?));
    limits.min().map(|limit| limit.saturating_sub(age.unwrap_or(0)))
}
