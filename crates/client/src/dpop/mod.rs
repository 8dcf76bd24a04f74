//! DPoP (RFC 9449): makes a proof for each request, and learns from what servers say about it.

mod key;

use std::collections::HashMap;
use std::mem::replace;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use reqwest::header::{DATE, HeaderMap, HeaderValue};
use reqwest::{Method, StatusCode};
use serde_json::json;
use url::{Origin, Position, Url};

pub(crate) use self::key::ProofKey;
use crate::client::Shared;
use crate::error::Result;
use crate::provider::secret_header;
use crate::secret::{Secret, random_id};

pub(crate) const USE_NONCE: &str = "use_dpop_nonce";
pub(crate) const INVALID_PROOF: &str = "invalid_dpop_proof";
/// `Date` has whole seconds, and takes time to arrive.
const CLOCKS_AGREE_WITHIN: u64 = 3;
const LONGEST_NONCE: usize = 2048;

/// RFC 9449 §9: an API and a token server have their own nonces, even on one origin.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    TokenServer,
    Api,
}

/// What each server has taught this client. None of it is used for another, since a wrong `Date`
/// would get a server proofs that are good later.
#[derive(Default)]
pub(crate) struct Peers(Mutex<HashMap<(Role, Origin), Peer>>);

#[derive(Clone, Default)]
struct Peer {
    nonce: Option<String>,
    clock_offset: Option<i64>,
}

/// The proofs for one request and its repetitions.
pub(crate) struct Prover<'a> {
    shared: &'a Shared,
    key: ProofKey,
    peer: (Role, Origin),
    method: Method,
    target: String,
    pub nonce: Option<String>,
    pub clock_offset: i64,
    tried_nonce: bool,
    tried_clock: bool,
}

impl<'a> Prover<'a> {
    pub fn new(shared: &'a Shared, key: &ProofKey, role: Role, method: &Method, url: &Url) -> Self {
        let peer = (role, url.origin());
        let known = shared.peers.0.lock().get(&peer).cloned().unwrap_or_default();
        Self {
            shared,
            key: key.clone(),
            method: method.clone(),
            target: format!("{}{}", peer.1.ascii_serialization(), &url[Position::BeforePath..Position::AfterPath]),
            peer,
            nonce: known.nonce,
            clock_offset: known.clock_offset.unwrap_or(key.clock_offset),
            tried_nonce: false,
            tried_clock: false,
        }
    }

    /// RFC 9449 §4.2. No two are alike.
    pub fn proof(&self, access_token: Option<&Secret>) -> Result<HeaderValue> {
        let now = unix_seconds(self.shared.clock.now()).saturating_add(self.clock_offset);
        let mut claims = json!({"jti": random_id(), "htm": self.method.as_str(), "htu": self.target, "iat": now});
        if let Some(token) = access_token {
            claims["ath"] = token.sha256().into();
        }
        if let Some(nonce) = &self.nonce {
            claims["nonce"] = nonce.as_str().into();
        }
        secret_header("the proof", &self.key.sign(&claims)?)
    }

    /// Takes in the answer to the last proof, and says whether a new one could fare better. That is
    /// so once for a nonce (RFC 9449 §8) and once for the time.
    pub fn learn(&mut self, status: StatusCode, headers: &HeaderMap, error: Option<&str>) -> bool {
        let header = |name: &str| headers.get(name)?.to_str().ok();
        let nonce = header("dpop-nonce").filter(|nonce| (1..=LONGEST_NONCE).contains(&nonce.len()));
        if let Some(nonce) = nonce {
            self.nonce = Some(nonce.to_owned());
            self.remember(|peer| peer.nonce = Some(nonce.to_owned()));
        } else if error == Some(INVALID_PROOF) {
            // A server that has stopped using nonces may refuse the old one for ever.
            self.remember(|peer| peer.nonce = None);
        }
        if error == Some(USE_NONCE) {
            return status.is_client_error() && nonce.is_some() && !replace(&mut self.tried_nonce, true);
        }
        // Servers name a proof from the wrong time in many ways, `invalid_grant` among them.
        let refused = status == StatusCode::UNAUTHORIZED || (status == StatusCode::BAD_REQUEST && error.is_some());
        if !refused || self.tried_clock || matches!(error, Some("authorization_pending" | "slow_down")) {
            return false;
        }
        let date = header(DATE.as_str()).and_then(|text| httpdate::parse_http_date(text).ok());
        let offset = match date.map(|date| unix_seconds(date).saturating_sub(unix_seconds(self.shared.clock.now()))) {
            Some(offset) if offset.abs_diff(self.clock_offset) > CLOCKS_AGREE_WITHIN => offset,
            // The `Date` may have been a proxy's, and the local clock right after all.
            _ if error == Some(INVALID_PROOF) && self.clock_offset != 0 => 0,
            _ => return false,
        };
        (self.clock_offset, self.tried_clock) = (offset, true);
        self.remember(|peer| peer.clock_offset = Some(offset));
        true
    }

    fn remember(&self, change: impl FnOnce(&mut Peer)) {
        change(self.shared.peers.0.lock().entry(self.peer.clone()).or_default());
    }
}

fn unix_seconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| i64::try_from(since.as_secs()).unwrap_or(i64::MAX))
}
