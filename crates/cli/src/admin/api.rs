//! Calls the admin API.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::{Certificate, Client, Method, RequestBuilder, StatusCode};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_server::Problem;
use tokio::runtime::{Builder, Runtime};

use super::fields::Fields;
use super::target::Target;
use crate::failure::{temporary, usage};
use crate::input::{read_file, variable};
use crate::terminal::escape;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// The server allows a bulk revocation ten minutes.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(630);
const LARGEST_PAGE: usize = 1000;

/// A `path` is the segments after `/admin/v1`, not yet percent-encoded.
pub struct Api {
    target: Target,
    http: Client,
    runtime: Runtime,
}

/// The server's own answer to a request that it will not carry out.
#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
struct ErrorAnswer {
    status: StatusCode,
    detail: String,
    is_unreadable_row: bool,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Value>,
    next_cursor: Option<String>,
}

impl Api {
    pub fn new(target: Target) -> Result<Self> {
        let is_sendable = target.token.text.expose_secret().chars().all(|c| c.is_ascii_graphic());
        ensure!(is_sendable, "{} must hold the admin token and nothing else", target.token.source);
        let mut http = Client::builder().redirect(reqwest::redirect::Policy::none()).connect_timeout(CONNECT_TIMEOUT);
        if target.is_local() {
            http = http.no_proxy();
        }
        if let Some((name, address)) = target.url.domain().zip(target.address) {
            http = http.resolve(name, address);
        }
        if target.url.scheme() == "http" {
            // Loading the system's authorities fails on a machine that has none.
            http = http.tls_certs_only([]);
        } else if let Some(path) = variable("SSL_CERT_FILE")? {
            http = http.tls_certs_only(authorities(&path).with_context(|| format!("cannot use SSL_CERT_FILE {path}"))?);
        }
        Ok(Self { target, http: http.build()?, runtime: Builder::new_current_thread().enable_all().build()? })
    }

    pub fn get(&self, path: &[&str]) -> Result<Value> {
        self.send(self.request(Method::GET, path)?)
    }

    pub fn post(&self, path: &[&str], body: &Fields) -> Result<Value> {
        self.send(self.request(Method::POST, path)?.json(body))
    }

    pub fn put(&self, path: &[&str], body: &Fields) -> Result<Value> {
        self.send(self.request(Method::PUT, path)?.json(body))
    }

    pub fn patch(&self, path: &[&str], body: &Fields) -> Result<Value> {
        self.send(self.request(Method::PATCH, path)?.json(body))
    }

    pub fn delete(&self, path: &[&str]) -> Result<()> {
        self.send(self.request(Method::DELETE, path)?).map(drop)
    }

    /// Follows the pages to the end, or until there are `limit` items.
    pub fn list(&self, path: &[&str], query: &Fields, limit: Option<usize>) -> Result<Vec<Value>> {
        let (mut items, mut cursor, limit) = (Vec::new(), None, limit.unwrap_or(usize::MAX));
        while items.len() < limit {
            let size = LARGEST_PAGE.min(limit - items.len());
            let request = self.request(Method::GET, path)?.query(query).query(&[("limit", size)]);
            let page: Page = serde_json::from_value(self.send(request.query(&[("cursor", &cursor)]))?)
                .map_err(|_| self.not_the_api(StatusCode::OK))?;
            items.extend(page.items);
            if page.next_cursor.is_none() {
                break;
            }
            ensure!(page.next_cursor != cursor, "{} gave the same page twice", self.target.url);
            cursor = page.next_cursor;
        }
        Ok(items)
    }

    fn request(&self, method: Method, path: &[&str]) -> Result<RequestBuilder> {
        // A URL drops line breaks and dot segments, so such an id would name something else.
        path.iter().try_for_each(|id| Invalid::check_id("an id or name", id)).map_err(|cause| usage(cause.0))?;
        let mut url = self.target.url.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("{} is not an HTTP URL", self.target.url))?
            .pop_if_empty()
            .extend(["admin", "v1"])
            .extend(path);
        let timeout = if method == Method::GET { READ_TIMEOUT } else { CHANGE_TIMEOUT };
        Ok(self.http.request(method, url).bearer_auth(self.target.token.text.expose_secret()).timeout(timeout))
    }

    fn send(&self, request: RequestBuilder) -> Result<Value> {
        let exchange = async {
            let response = request.send().await?;
            Ok((response.status(), response.bytes().await?))
        };
        let (status, body) = self.runtime.block_on(exchange).map_err(|error| self.no_answer(error))?;
        let json: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail = json["detail"].as_str().map(escape);
        let is_unreadable_row = json["type"] == Problem::UNREADABLE_ROW;
        let needs_repair = is_unreadable_row || json["type"] == Problem::NEEDS_REPAIR;
        match (status.as_u16(), detail) {
            (204, _) => Ok(Value::Null),
            (200..300, _) if json.is_object() => Ok(json),
            (408 | 429 | 502..=504, detail) if !needs_repair => {
                Err(temporary(detail.unwrap_or_else(|| format!("{} answered {status}: try again", self.target.url))))
            }
            (401, Some(_)) => {
                Err(anyhow!("{} refused the admin token from {}", self.target.url, self.target.token.source))
            }
            (_, Some(detail)) => Err(ErrorAnswer { status, detail, is_unreadable_row }.into()),
            (_, None) => Err(self.not_the_api(status)),
        }
    }

    fn not_the_api(&self, status: StatusCode) -> anyhow::Error {
        anyhow!("{} answered {status}, but not as Tokenwheel's admin API does: check TOKENWHEEL_URL", self.target.url)
    }

    fn no_answer(&self, error: reqwest::Error) -> anyhow::Error {
        let (url, never_sent) = (&self.target.url, error.is_connect());
        let cause = anyhow::Error::from(error.without_url()).root_cause().to_string();
        // reqwest has no error kind for this, and trying again would not help.
        if cause.contains("certificate") {
            anyhow!("cannot trust {url}: {cause}. To trust your own authority, set SSL_CERT_FILE")
        } else if never_sent {
            temporary(format!("cannot reach {url}: {cause}"))
        } else {
            temporary(format!("no answer from {url}: {cause}. A change may or may not have been made"))
        }
    }
}

/// Turns "there is no such thing" into `None`.
pub fn if_found(result: Result<Value>) -> Result<Option<Value>> {
    match result {
        Err(error) if matches!(error.downcast_ref(), Some(ErrorAnswer { status: StatusCode::NOT_FOUND, .. })) => {
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// Whether the server has the row, but cannot read it.
pub fn is_unreadable(result: &Result<Value>) -> bool {
    result
        .as_ref()
        .is_err_and(|error| matches!(error.downcast_ref(), Some(ErrorAnswer { is_unreadable_row: true, .. })))
}

fn authorities(path: &str) -> Result<Vec<Certificate>> {
    let certificates = Certificate::from_pem_bundle(read_file(path.as_ref())?.as_bytes())?;
    ensure!(!certificates.is_empty(), "it holds no PEM certificate");
    Ok(certificates)
}
