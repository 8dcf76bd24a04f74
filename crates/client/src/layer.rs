//! The middleware: adds credentials, retries after a 401, and follows redirects itself.

use http::Extensions;
use reqwest::header::{self, HeaderName, HeaderValue};
use reqwest::{Method, Request, Response, StatusCode};
use reqwest_middleware::{Middleware, Next};
use url::{Origin, Url};

use crate::Account;
use crate::account::Need;
use crate::dpop::{INVALID_PROOF, Prover, USE_NONCE};
use crate::error::{Error, Result};
use crate::transport::{is_secure, origin};

const MOST_REDIRECTS: usize = 10;
/// RFC 9470 §3. Only a new login cures it, since a refresh keeps the old one's `acr` and `auth_time`.
const STEP_UP: &str = "insufficient_user_authentication";

pub(crate) struct Credentials {
    pub origins: Vec<Origin>,
    pub app_key: Option<(HeaderName, HeaderValue)>,
    pub account: Option<Account>,
}

#[async_trait::async_trait]
impl Middleware for Credentials {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        self.call(request, extensions, next).await.map_err(|error| match error {
            Error::Http(error) => error,
            ours => reqwest_middleware::Error::middleware(ours),
        })
    }
}

impl Credentials {
    async fn call(&self, mut request: Request, extensions: &mut Extensions, next: Next<'_>) -> Result<Response> {
        if !self.origins.contains(&request.url().origin()) {
            return Err(Error::Configuration(format!("{} is not one of this API's origins", origin(request.url()))));
        }
        let mut held = match &self.account {
            Some(account) => Some(account.obtain(Need::ForCall).await?),
            None => None,
        };
        let (mut trusted, mut retried, mut redirects) = (true, false, 0);
        // Kept only while one request goes again for the sake of its proof.
        let mut repeating: Option<Prover<'_>> = None;
        loop {
            let (mut again, repeatable) = copy(&mut request);
            let mut prover = repeating.take();
            if trusted {
                request.headers_mut().extend(self.app_key.clone());
                if let Some((account, held)) = self.account.as_ref().zip(held.as_ref()) {
                    prover = prover.or_else(|| held.prover(&account.shared, request.method(), request.url()));
                    request.headers_mut().extend(held.headers(prover.as_ref())?);
                    if let Some((name, key)) = held.app_key_for(request.url())?.filter(|_| self.app_key.is_none()) {
                        request.headers_mut().entry(name).or_insert(key);
                    }
                }
            }
            let response = next.clone().run(request, extensions).await?;
            let fault = proof_fault(&response).filter(|_| prover.is_some());
            if prover.as_mut().is_some_and(|prover| prover.learn(response.status(), response.headers(), fault)) {
                repeating = prover;
                if !repeatable {
                    return Err(Error::BodyNotRepeatable);
                }
            } else if let Some((account, refused)) = self.account.as_ref().zip(held.as_ref())
                && response.status() == StatusCode::UNAUTHORIZED
                && fault.is_none()
                && !is_challenged(&response, STEP_UP)
                && trusted
                && !retried
            {
                held = Some(account.obtain(Need::OtherThan(refused)).await?);
                retried = true;
                if !repeatable {
                    return Err(Error::BodyNotRepeatable);
                }
            } else if let Some(target) = redirect_target(&response).filter(|_| redirects < MOST_REDIRECTS) {
                if !redirect(&mut again, response.status(), target, repeatable) {
                    return Ok(response);
                }
                redirects += 1;
                // Once a stranger has chosen the URL, even our own origins get no credentials.
                trusted &= self.origins.contains(&again.url().origin());
            } else {
                return Ok(response);
            }
            request = again;
        }
    }
}

/// RFC 9449 §7.1 and §9. A new token would cure neither.
fn proof_fault(response: &Response) -> Option<&'static str> {
    [USE_NONCE, INVALID_PROOF].into_iter().find(|code| is_challenged(response, code))
}

fn is_challenged(response: &Response, code: &str) -> bool {
    let mut challenges = response.headers().get_all(header::WWW_AUTHENTICATE).iter();
    challenges.any(|line| String::from_utf8_lossy(line.as_bytes()).contains(code))
}

/// A copy, and whether it has the body too.
fn copy(request: &mut Request) -> (Request, bool) {
    if let Some(whole) = request.try_clone() {
        return (whole, true);
    }
    let body = request.body_mut().take();
    let head = request.try_clone().unwrap_or_else(|| Request::new(request.method().clone(), request.url().clone()));
    *request.body_mut() = body;
    (head, false)
}

/// A redirect that would leave HTTPS is handed to the caller instead.
fn redirect_target(response: &Response) -> Option<Url> {
    let location = response
        .headers()
        .get(header::LOCATION)
        .filter(|_| matches!(response.status().as_u16(), 301..=303 | 307 | 308))?;
    let target = response.url().join(std::str::from_utf8(location.as_bytes()).ok()?).ok()?;
    (is_secure(&target) && (target.scheme() == "https" || response.url().scheme() == "http")).then_some(target)
}

/// RFC 9110 §15.4. False if the redirect needs a body that is spent.
fn redirect(request: &mut Request, status: StatusCode, target: Url, repeatable: bool) -> bool {
    let becomes_get = match status.as_u16() {
        303 => request.method() != Method::HEAD,
        301 | 302 => request.method() == Method::POST,
        _ => false,
    };
    if becomes_get {
        *request.method_mut() = Method::GET;
        *request.body_mut() = None;
        for name in [header::CONTENT_TYPE, header::CONTENT_LENGTH, header::CONTENT_ENCODING, header::TRANSFER_ENCODING]
        {
            request.headers_mut().remove(name);
        }
    }
    if target.origin() != request.url().origin() {
        for name in [header::AUTHORIZATION, header::PROXY_AUTHORIZATION, header::COOKIE, header::HOST] {
            request.headers_mut().remove(name);
        }
        request.headers_mut().remove("dpop");
    }
    *request.url_mut() = target;
    becomes_get || repeatable
}
