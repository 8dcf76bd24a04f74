//! Calls to the authorization server.

use std::error::Error;
use std::time::Duration;

use http::{StatusCode, header};
use reqwest::{Certificate, RequestBuilder};
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use url::{Host, Url};

use crate::error::BuildError::{self, Configuration, Unavailable};

const LARGEST_ANSWER: usize = 128 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Credentials {
    pub(crate) id: String,
    pub(crate) secret: SecretString,
}

#[derive(Clone)]
pub(crate) struct Remote {
    http: reqwest::Client,
    /// For loopback, where a proxy would see tokens and credentials in the clear.
    direct: reqwest::Client,
    credentials: Option<Credentials>,
    timeout: Duration,
}

/// The body of a 200.
pub(crate) struct Answer<'a> {
    url: &'a Url,
    pub(crate) body: Vec<u8>,
}

impl Remote {
    pub(crate) fn new(
        credentials: Option<Credentials>,
        authorities: &[Vec<u8>],
        timeout: Duration,
    ) -> Result<Self, BuildError> {
        let mut trusted = Vec::new();
        for pem in authorities {
            let bundle = Certificate::from_pem_bundle(pem).ok().filter(|bundle| !bundle.is_empty());
            trusted.extend(bundle.ok_or_else(|| Configuration("ca_certificates holds no PEM certificate".to_owned()))?);
        }
        let build = |http: reqwest::ClientBuilder| {
            // A redirect could take credentials and tokens elsewhere.
            let http = http.redirect(reqwest::redirect::Policy::none()).tls_certs_merge(trusted.clone());
            http.build().map_err(|error| Configuration(format!("cannot set up TLS: {}", causes(&error))))
        };
        let (http, direct) = (build(reqwest::Client::builder())?, build(reqwest::Client::builder().no_proxy())?);
        Ok(Self { http, direct, credentials, timeout })
    }

    fn client_for(&self, url: &Url) -> &reqwest::Client {
        if is_loopback(url) { &self.direct } else { &self.http }
    }

    pub(crate) async fn get<'a>(&self, url: &'a Url) -> Result<Answer<'a>, BuildError> {
        send(url, self.client_for(url).get(url.clone()).header(header::CACHE_CONTROL, "no-cache").timeout(self.timeout))
            .await
    }

    /// With the verifier's credentials. The server may hold the answer back for `wait`.
    pub(crate) async fn post<'a>(
        &self,
        url: &'a Url,
        form: &[(&str, &str)],
        wait: Duration,
    ) -> Result<Answer<'a>, BuildError> {
        let mut request = self.client_for(url).post(url.clone()).form(form).timeout(self.timeout.saturating_add(wait));
        if let Some(Credentials { id, secret }) = &self.credentials {
            // RFC 6749 §2.3.1.
            let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encode(id), Some(encode(secret.expose_secret())));
        }
        send(url, request).await
    }
}

impl Answer<'_> {
    pub(crate) fn json<T: DeserializeOwned>(&self) -> Result<T, BuildError> {
        // The parser's own message can quote the body.
        serde_json::from_slice(&self.body)
            .map_err(|_| Configuration(format!("{} did not answer with the JSON that was expected", self.url)))
    }
}

async fn send<'a>(url: &'a Url, request: RequestBuilder) -> Result<Answer<'a>, BuildError> {
    let unreachable =
        |error: reqwest::Error| Unavailable(format!("cannot reach {url}: {}", causes(&error.without_url())));
    let mut response = request.header(header::ACCEPT, "application/json").send().await.map_err(unreachable)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        if body.len() + chunk.len() > LARGEST_ANSWER {
            return Err(Unavailable(format!("the answer from {url} is too large")));
        }
        body.extend_from_slice(&chunk);
    }
    let status = response.status();
    if status == StatusCode::OK {
        return Ok(Answer { url, body });
    }
    // Only the error code is read: a description could quote the token.
    let error: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
    let hint = match error["error"].as_str() {
        Some("invalid_client") => ": check the verifier's client id and secret, and that its client is enabled",
        Some("unauthorized_client") => ": the verifier's client needs resource_server set to true",
        _ => "",
    };
    let passing = status.is_server_error() || matches!(status.as_u16(), 408 | 429);
    let cause = format!("{url} answered {status}{hint}");
    Err(if passing { Unavailable(cause) } else { Configuration(cause) })
}

/// RFC 8414 §2 and RFC 7662 §4 require TLS. Loopback traffic never leaves the machine.
pub(crate) fn secure_url(what: &str, text: &str) -> Result<Url, BuildError> {
    let url = Url::parse(text).map_err(|cause| Configuration(format!("{what} is not a URL: {cause}")))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Configuration(format!("{what} must not hold a username or password")));
    }
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback(&url) => Ok(url),
        _ => Err(Configuration(format!("{what} must use https unless it is on loopback"))),
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

fn causes(error: &dyn Error) -> String {
    let chain = std::iter::successors(Some(error), |error| Error::source(*error));
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

#[cfg(test)]
mod tests {
    use super::secure_url;

    #[test]
    fn plain_http_is_for_loopback_alone() {
        for good in ["https://auth.example", "http://127.0.0.1:1", "http://[::1]:1", "http://localhost"] {
            assert!(secure_url("it", good).is_ok(), "{good}");
        }
        for bad in ["http://auth.example", "http://localhost.example", "ftp://127.0.0.1", "https://a:b@c.example", ""] {
            assert!(secure_url("it", bad).is_err(), "{bad}");
        }
    }
}
