//! Reads replies as servers really send them.

use std::time::{Duration, SystemTime};

use reqwest::header::{CONTENT_TYPE, DATE, HeaderMap, RETRY_AFTER};
use reqwest::{RequestBuilder, StatusCode};
use serde_json::{Deserializer, Map, Value};
use url::Url;

use crate::dpop::{INVALID_PROOF, USE_NONCE};
use crate::error::{Error, Result, printable};
use crate::patience::Patience;
use crate::profile::EndSignal;
use crate::secret::Secret;
use crate::transport::{no_answer, origin, secure_url};
use crate::verdict::{self, Verdict};

const LARGEST_BODY: usize = 1 << 20;

type Fields = Map<String, Value>;

pub(crate) struct Reply {
    pub status: StatusCode,
    pub fields: Fields,
    pub headers: HeaderMap,
}

/// At least one of the two tokens is there.
#[derive(Clone)]
pub(crate) struct Tokens {
    pub access: Option<Secret>,
    pub refresh: Option<Secret>,
    pub expires_in: Option<u64>,
    pub scope: Option<String>,
    /// Whether `token_type` is `DPoP`, if there is one.
    pub bound: Option<bool>,
    /// Tokenwheel names it if the client's profile has a route of its own for refreshes.
    pub refresh_url: Option<Url>,
}

impl Reply {
    pub async fn to(request: RequestBuilder, url: &Url, timeout: Duration) -> Result<Self> {
        let (mut patience, too_slow) =
            (Patience(timeout), || Error::temporary(format!("no answer from {}: it timed out", origin(url))));
        let mut response =
            patience.wait(request.send()).await.ok_or_else(too_slow)?.map_err(|error| no_answer(url, error))?;
        let mut body = Vec::new();
        let mut broken = None;
        while body.len() < LARGEST_BODY && broken.is_none() {
            match patience.wait(response.chunk()).await {
                Some(Ok(Some(chunk))) => body.extend_from_slice(&chunk),
                Some(Ok(None)) => break,
                Some(Err(error)) => broken = Some(no_answer(url, error)),
                None => broken = Some(too_slow()),
            }
        }
        let (status, headers) = (response.status(), response.headers().clone());
        let labelled_json =
            headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).is_some_and(|kind| kind.contains("json"));
        let reply = Self { status, headers, fields: parse(&decode(&body), labelled_json, broken.is_none()) };
        // The part that did arrive may hold the only copy of the new refresh token.
        let rescued = reply.tokens(true).is_some_and(|tokens| tokens.refresh.is_some());
        broken.filter(|_| !rescued).map_or(Ok(reply), Err)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        text(&self.fields, &[name])
    }

    pub fn seconds(&self, name: &str) -> Option<u64> {
        seconds(self.fields.get(name)?)
    }

    /// RFC 6749 §5.1.
    pub fn tokens(&self, has_dpop_key: bool) -> Option<Tokens> {
        let wrapped =
            ["data", "result", "authed_user"].into_iter().filter_map(|name| self.fields.get(name)?.as_object());
        [&self.fields]
            .into_iter()
            .chain(wrapped)
            .find_map(|fields| tokens_in(fields, has_dpop_key))
            .filter(|_| self.status.is_success())
    }

    /// The verdict on a reply without tokens (RFC 6749 §5.2). `end` is `None` if no session is at
    /// stake. Servers like to quote what they were sent, so `secrets` are blanked.
    pub fn refusal(&self, end: Option<EndSignal>, secrets: &[&str], now: SystemTime) -> Error {
        let hide = |text: &str| {
            let secrets = secrets.iter().filter(|secret| !secret.is_empty());
            printable(&secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "***")))
        };
        let (status, code) = (self.status.as_u16(), text(&self.fields, &["error"]));
        let description = text(&self.fields, &["error_description", "message"]);
        let verdict = code.and_then(|code| verdict::of(code, end.and(description).unwrap_or_default()));
        let said = [code, description].into_iter().flatten().map(hide);
        let detail = [format!("HTTP {status}")].into_iter().chain(said).collect::<Vec<_>>().join(": ");
        let temporary = |cause| Error::Temporary { cause, retry_after: self.retry_after(now) };
        match (status, code, end, verdict) {
            // These are about the proof, and say nothing of the session.
            (_, Some(USE_NONCE), ..) => temporary(format!("the server does not take its own DPoP nonce: {detail}")),
            (..500, Some(INVALID_PROOF), ..) => Error::Refused { status, code: code.map(hide), detail },
            (401, _, Some(EndSignal::Status401), _) => Error::SessionEnded(detail),
            // A server in trouble does not know whether the grant is good, whatever it says.
            (408 | 425 | 429 | 500.., ..) | (.., Some(Verdict::Busy)) => {
                temporary(format!("the server is unavailable: {detail}"))
            }
            (300..=399, ..) => {
                temporary(format!("the server redirects ({detail}), and no credential follows a redirect"))
            }
            (.., Some(EndSignal::InvalidGrant), Some(Verdict::Dead)) => Error::SessionEnded(detail),
            (.., Some(Verdict::NeedsUser)) => {
                Error::Refused { status, code: Some("interaction_required".to_owned()), detail }
            }
            (.., Some(Verdict::WrongClient)) => {
                Error::Configuration(format!("the server does not accept this client: {detail}"))
            }
            (..300, None, ..) => {
                temporary(format!("the reply holds no usable token ({detail}): is a proxy in the way?"))
            }
            _ => Error::Refused { status, code: code.map(hide), detail },
        }
    }

    /// RFC 9110 §10.2.3. A date is on the server's clock, so it is compared with the server's `Date`.
    fn retry_after(&self, now: SystemTime) -> Option<Duration> {
        let header = |name| Some(self.headers.get(name)?.to_str().ok()?.trim());
        let date = |name| httpdate::parse_http_date(header(name)?).ok();
        match header(RETRY_AFTER)?.parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => date(RETRY_AFTER)?.duration_since(date(DATE).unwrap_or(now)).ok(),
        }
    }
}

fn tokens_in(fields: &Fields, has_dpop_key: bool) -> Option<Tokens> {
    let kind = text(fields, &["token_type"]).map(str::to_lowercase);
    let bound = kind.as_ref().map(|kind| kind == "dpop");
    let lacks_key = kind.as_deref() == Some("mac") || (bound == Some(true) && !has_dpop_key);
    let token = |names| text(fields, names).filter(|token| !["null", "undefined"].contains(token));
    // RFC 6749 §A.12: anything else could break out of a header or a terminal.
    let access = token(&["access_token", "accessToken"])
        .filter(|token| !lacks_key && token.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
    let refresh = token(&["refresh_token", "refreshToken"]);
    let expires_in = ["expires_in", "expiresIn", "expires"].into_iter().find_map(|name| seconds(fields.get(name)?));
    access.or(refresh).map(|_| Tokens {
        access: access.map(Secret::new),
        refresh: refresh.map(Secret::new),
        expires_in,
        scope: text(fields, &["scope"]).map(printable),
        bound,
        refresh_url: text(fields, &["tw_refresh_endpoint"]).and_then(|url| secure_url("", url).ok()),
    })
}

/// The cast saturates.
fn seconds(value: &Value) -> Option<u64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).map(|seconds| seconds as u64)
}

fn text<'a>(fields: &'a Fields, names: &[&str]) -> Option<&'a str> {
    names.iter().find_map(|&name| Some(fields.get(name)?.as_str()?.trim()).filter(|text| !text.is_empty()))
}

fn decode(body: &[u8]) -> String {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match body {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => String::from_utf8_lossy(body).into_owned(),
    }
}

/// Goes by the content, since labels are often wrong. A web page yields nothing, even if it quotes JSON.
fn parse(body: &str, labelled_json: bool, complete: bool) -> Fields {
    let body = body.trim_start_matches('\u{feff}').trim();
    match body.find('{') {
        Some(start) if start == 0 || labelled_json => match first_value(&body[start..]) {
            Some(Ok(Value::Object(fields))) => fields,
            // HTTP does not always show a cut, and the new refresh token may have come after it.
            Some(Err(error)) if error.is_eof() => {
                Some(salvage(body)).filter(|fields| fields.contains_key("refresh_token")).unwrap_or_default()
            }
            _ => salvage(body),
        },
        // A form that was cut off would give half a token.
        _ if complete && !body.starts_with(['<', '[', '"']) && !body.contains('\n') => {
            form_urlencoded::parse(body.as_bytes()).map(|(name, value)| (name.into(), value.into())).collect()
        }
        _ => Fields::new(),
    }
}

/// The tokens in JSON that is broken somewhere else. Never an error code: that could end a session.
fn salvage(body: &str) -> Fields {
    let field = |name: &str| {
        let rest = body.split_once(&format!("\"{name}\""))?.1.trim_start().strip_prefix(':')?;
        Some((name.to_owned(), first_value(rest)?.ok()?))
    };
    ["access_token", "refresh_token", "token_type", "expires_in"].into_iter().filter_map(field).collect()
}

fn first_value(text: &str) -> Option<serde_json::Result<Value>> {
    Deserializer::from_str(text).into_iter().next()
}
