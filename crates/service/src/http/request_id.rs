//! An id for each request, which ties its answer to its lines in the log.
//!
//! It is a task-local and not a tracing span, which would be formatted for every request.

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;
use tokenwheel_core::secret::random_bytes;

use super::peer::Peer;

const HEADER: HeaderName = HeaderName::from_static("x-request-id");

const LONGEST: usize = 64;
const GENERATED: usize = 16;

tokio::task_local! {
    static CURRENT: Option<RequestId>;
}

/// ASCII letters, digits, `-` and `.`, so it needs no escaping anywhere.
#[derive(Clone, Copy)]
pub struct RequestId {
    text: [u8; LONGEST],
    length: usize,
}

impl RequestId {
    /// Of the request that this task is answering.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(|id| *id).ok().flatten()
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.text[..self.length]).unwrap_or_default()
    }

    /// The one that a trusted proxy gave, or else a new one.
    pub fn of(request: &Request, trusted: &[IpNet]) -> Self {
        let from_proxy = || {
            let Peer(peer) = request.extensions().get()?;
            trusted.iter().find(|network| network.contains(&peer.to_canonical()))?;
            Self::parse(request.headers().get_all(HEADER).iter().next_back()?.as_bytes())
        };
        if trusted.is_empty() { None } else { from_proxy() }.unwrap_or_else(Self::generate)
    }

    /// Names this request in its answer.
    pub fn add_to(&self, headers: &mut HeaderMap) {
        if let Ok(value) = HeaderValue::from_bytes(&self.text[..self.length]) {
            headers.insert(HEADER, value);
        }
    }

    pub fn during<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(Some(self), work)
    }

    /// For work that goes on in another task.
    pub fn pass_to<F: Future>(work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(Self::current(), work)
    }

    /// With no `_`, none of our prefixed secrets can get into the log this way.
    fn parse(given: &[u8]) -> Option<Self> {
        let is_harmless = given.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.'));
        let mut text = [0; LONGEST];
        text.get_mut(..given.len())?.copy_from_slice(given);
        (is_harmless && !given.is_empty()).then_some(Self { text, length: given.len() })
    }

    fn generate() -> Self {
        let mut text = [0; LONGEST];
        for (digit, random) in text[..GENERATED].iter_mut().zip(random_bytes()) {
            *digit = b"0123456789abcdef"[usize::from(random & 0xf)];
        }
        Self { text, length: GENERATED }
    }
}
