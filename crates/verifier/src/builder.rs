//! Settings, and starting up.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokenwheel_jose::{Algorithm, algorithm};
use tokio::task::JoinSet;

use crate::clock::{Clock, SystemClock};
use crate::discovery::{Endpoints, discover};
use crate::dpop::{Dpop, Nonces, Replays};
use crate::error::BuildError;
use crate::feed::Feed;
use crate::introspection::Introspection;
use crate::keys::Keys;
use crate::remote::{Credentials, Remote, secure_url};
use crate::resource::ResourceMetadata;
use crate::verifier::{Rules, Shared, Verifier};

/// Well within the time for which the feed keeps an entry after its tokens expire.
const LARGEST_LEEWAY: Duration = Duration::from_secs(300);

/// The settings of a [`Verifier`]. Start with [`Verifier::builder`].
#[derive(Clone)]
#[must_use]
pub struct Builder {
    rules: Rules,
    credentials: Option<Credentials>,
    follow_feed: bool,
    max_staleness: Duration,
    timeout: Duration,
    endpoints: Endpoints,
    authorities: Vec<Vec<u8>>,
    clock: Arc<dyn Clock>,
    dpop: DpopSettings,
    metadata_scope: Option<String>,
}

#[derive(Clone, Default)]
struct DpopSettings {
    public_url: Option<String>,
    nonce_secret: Option<Vec<u8>>,
    remember_in_process: bool,
}

impl Builder {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        Self {
            rules: Rules {
                issuer,
                audience,
                algorithms: algorithm::ALL.to_vec(),
                jwt_types: vec!["at+jwt".to_owned()],
                leeway: Duration::from_secs(5),
                introspection_needs_audience: true,
                require_app_key: false,
                require_dpop: false,
            },
            credentials: None,
            follow_feed: true,
            max_staleness: Duration::from_secs(30),
            timeout: Duration::from_secs(5),
            endpoints: Endpoints::default(),
            authorities: Vec::new(),
            clock: Arc::new(SystemClock),
            dpop: DpopSettings::default(),
            metadata_scope: None,
        }
    }

    /// The API's own client, for the feed and introspection. At Tokenwheel it needs `resource_server`.
    pub fn credentials(mut self, client_id: impl Into<String>, client_secret: impl Into<String>) -> Self {
        self.credentials = Some(Credentials { id: client_id.into(), secret: client_secret.into().into() });
        self
    }

    /// For a server that has no feed. **A revoked JWT then works until it expires.**
    pub fn without_revocation_feed(mut self) -> Self {
        self.follow_feed = false;
        self
    }

    /// Refuses every request without a valid app key, before its token is looked at. Without this,
    /// a key is needed only beside the tokens of a client that has `require_app_key`.
    pub fn require_app_key(mut self) -> Self {
        self.rules.require_app_key = true;
        self
    }

    /// Also accepts tokens that are bound with DPoP (RFC 9449). `public_url` is where callers reach this
    /// API's `/`, such as `https://api.example.com`. Proofs must name it; the `Host` header is not read.
    pub fn accept_dpop(mut self, public_url: impl Into<String>) -> Self {
        self.dpop.public_url = Some(public_url.into());
        self
    }

    /// Refuses bearer tokens. It needs [`Self::accept_dpop`].
    pub fn require_dpop(mut self) -> Self {
        self.rules.require_dpop = true;
        self
    }

    /// Makes proofs carry a recent nonce from this API, so that none can be made in advance. Give every node
    /// the same random secret, of 32 bytes or more. It needs [`Self::accept_dpop`].
    pub fn require_dpop_nonce(mut self, secret: impl Into<Vec<u8>>) -> Self {
        self.dpop.nonce_secret = Some(secret.into());
        self
    }

    /// Saves the call to the server for each DPoP request. **A proof then works once at each node, and again
    /// after a restart.** It needs [`Self::accept_dpop`].
    pub fn remember_proofs_in_process(mut self) -> Self {
        self.dpop.remember_in_process = true;
        self
    }

    /// Describes this API to clients (RFC 9728), with these scopes, which are separated by spaces. The audience
    /// must be the API's URL. Challenges then point to [`Verifier::resource_metadata`], so serve that.
    pub fn resource_metadata(mut self, scope: &str) -> Self {
        self.metadata_scope = Some(scope.to_owned());
        self
    }

    /// How long JWTs still pass with no word from the feed; after that they get 503.
    /// 30 seconds by default, and at least 1.
    pub fn max_staleness(mut self, limit: Duration) -> Self {
        self.max_staleness = limit;
        self
    }

    /// How far this clock may differ from the server's. 5 seconds by default, and at most 300.
    pub fn leeway(mut self, leeway: Duration) -> Self {
        self.rules.leeway = leeway;
        self
    }

    /// How long one call to the server may take. 5 seconds by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Accepts only these algorithms. By default, every [`Algorithm`].
    pub fn algorithms(mut self, algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        self.rules.algorithms = algorithms.into_iter().collect();
        self
    }

    /// Accepts this `typ` header besides `at+jwt`; an empty one stands for none. With `JWT`, only
    /// the audience keeps ID tokens out, so it must not be any client's id.
    pub fn allow_jwt_type(mut self, media_type: impl Into<String>) -> Self {
        self.rules.jwt_types.push(media_type.into());
        self
    }

    /// For a server whose introspection answers have no `aud`. Tokens for its other APIs then pass
    /// too, as do refresh tokens that it does not mark as such.
    pub fn allow_introspection_without_audience(mut self) -> Self {
        self.rules.introspection_needs_audience = false;
        self
    }

    /// Where the keys are, for a server with no metadata. Setting an endpoint turns discovery off.
    pub fn jwks_uri(mut self, url: impl Into<String>) -> Self {
        self.endpoints.jwks_uri = Some(url.into());
        self
    }

    /// Where to introspect, for a server with no metadata. Without [`Self::jwks_uri`], JWTs are
    /// introspected too.
    pub fn introspection_endpoint(mut self, url: impl Into<String>) -> Self {
        self.endpoints.introspection_endpoint = Some(url.into());
        self
    }

    /// Trusts these certificate authorities besides the system's.
    pub fn ca_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities.push(pem.into());
        self
    }

    /// Replaces the system's clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Arc::new(clock);
        self
    }

    /// Finds the server's endpoints, loads its keys and catches up with its feed.
    /// It needs a Tokio runtime that outlives the verifier.
    pub async fn build(self) -> Result<Verifier, BuildError> {
        self.validate()?;
        let Self { rules, clock, .. } = self;
        let issuer = secure_url("the issuer", &rules.issuer)?;
        let accepts_dpop = self.dpop.public_url.is_some();
        let metadata =
            self.metadata_scope.map(|scope| ResourceMetadata::new(&rules, &scope, accepts_dpop)).transpose()?;
        let can_authenticate = self.credentials.is_some();
        let remote = Remote::new(self.credentials, &self.authorities, self.timeout)?;
        let endpoints = match self.endpoints == Endpoints::default() {
            true => discover(&remote, &rules.issuer, &issuer).await?,
            false => self.endpoints,
        };

        let dpop = self.dpop.build(&remote, endpoints.tokenwheel_proofs_endpoint.filter(|_| can_authenticate))?;
        let explains = endpoints.tokenwheel_revocations_endpoint.is_some();
        let introspection = (endpoints.introspection_endpoint.filter(|_| can_authenticate))
            .map(|url| secure_url("the introspection endpoint", &url))
            .transpose()?
            .map(|url| Introspection { remote: remote.clone(), url, explains });
        let mut tasks = JoinSet::new();
        let mut keys = None;
        if let Some(url) = endpoints.jwks_uri {
            let loaded = Keys::load(remote.clone(), secure_url("the jwks_uri", &url)?, clock.clone()).await?;
            tasks.spawn(keys.insert(Arc::new(loaded)).clone().keep_fresh());
        }
        ensure(
            keys.is_some() || introspection.is_some(),
            "the server has no jwks_uri, and introspection is not set up",
        )?;

        let mut feed = None;
        if self.follow_feed {
            let url = endpoints.tokenwheel_revocations_endpoint.filter(|_| introspection.is_some());
            let url =
                url.ok_or_else(|| BuildError::Configuration(format!("the server has no revocation feed: {OPT_OUT}")))?;
            let url = secure_url("the revocation feed", &url)?;
            let loaded = Feed::load(remote, url, clock.clone(), self.max_staleness).await?;
            tasks.spawn(feed.insert(Arc::new(loaded)).clone().follow());
        }
        Ok(Verifier(Arc::new(Shared { rules, clock, keys, feed, introspection, dpop, metadata, _tasks: tasks })))
    }

    fn validate(&self) -> Result<(), BuildError> {
        ensure(!self.rules.audience.is_empty(), "the audience is empty")?;
        ensure(!self.rules.algorithms.is_empty(), "no algorithm is allowed")?;
        ensure(self.rules.leeway <= LARGEST_LEEWAY, "leeway must be at most 300 seconds")?;
        ensure(self.max_staleness >= Duration::from_secs(1), "max_staleness must be at least 1 second")?;
        ensure(!self.timeout.is_zero(), "timeout must be more than zero")?;
        ensure(self.follow_feed || !self.rules.require_app_key, "app keys come through the revocation feed")?;
        let DpopSettings { public_url, nonce_secret, remember_in_process } = &self.dpop;
        let tunes_dpop = self.rules.require_dpop || nonce_secret.is_some() || *remember_in_process;
        ensure(public_url.is_some() || !tunes_dpop, "DPoP needs the API's public URL: call accept_dpop()")?;
        let is_long = |secret: &Vec<u8>| secret.len() >= Nonces::SHORTEST_SECRET;
        ensure(nonce_secret.as_ref().is_none_or(is_long), "the nonce secret must have at least 32 bytes")?;
        let has_credentials = self.credentials.is_some();
        ensure(has_credentials || self.endpoints.introspection_endpoint.is_none(), "introspection needs credentials")?;
        if self.follow_feed {
            ensure(has_credentials, &format!("the revocation feed needs credentials: give them, or {OPT_OUT}"))?;
            let discovers = self.endpoints == Endpoints::default();
            ensure(discovers, &format!("the revocation feed needs discovery: set no endpoint, or {OPT_OUT}"))?;
        }
        Ok(())
    }
}

impl DpopSettings {
    fn build(self, remote: &Remote, proofs_endpoint: Option<String>) -> Result<Option<Dpop>, BuildError> {
        let Some(url) = self.public_url else { return Ok(None) };
        let url = secure_url("the API's public URL", &url)?;
        ensure(url.query().or(url.fragment()).is_none(), "the API's public URL must have no query or fragment")?;
        let replays = match proofs_endpoint.filter(|_| !self.remember_in_process) {
            Some(endpoint) => Replays::AtServer(remote.clone(), secure_url("the proofs endpoint", &endpoint)?),
            None => Replays::InProcess(Default::default()),
        };
        let nonces = self.nonce_secret.as_deref().map(Nonces::new);
        Ok(Some(Dpop { public_url: url.as_str().trim_end_matches('/').to_owned(), nonces, replays }))
    }
}

const OPT_OUT: &str = "call without_revocation_feed() to accept that a revoked JWT works until it expires";

fn ensure(holds: bool, fault: &str) -> Result<(), BuildError> {
    if holds { Ok(()) } else { Err(BuildError::Configuration(fault.to_owned())) }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("rules", &self.rules).finish_non_exhaustive()
    }
}
