//! Settings, and starting up.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::clock::{Clock, SystemClock};
use crate::discovery::{Endpoints, discover};
use crate::error::BuildError;
use crate::feed::Feed;
use crate::introspection::Introspection;
use crate::jwk::Algorithm;
use crate::keys::Keys;
use crate::remote::{Credentials, Remote, secure_url};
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
}

impl Builder {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        Self {
            rules: Rules {
                issuer,
                audience,
                algorithms: Algorithm::ALL.to_vec(),
                jwt_types: vec!["at+jwt".to_owned()],
                leeway: Duration::from_secs(5),
                introspection_needs_audience: true,
                require_app_key: false,
            },
            credentials: None,
            follow_feed: true,
            max_staleness: Duration::from_secs(30),
            timeout: Duration::from_secs(5),
            endpoints: Endpoints::default(),
            authorities: Vec::new(),
            clock: Arc::new(SystemClock),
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
        let can_authenticate = self.credentials.is_some();
        let remote = Remote::new(self.credentials, &self.authorities, self.timeout)?;
        let endpoints = match self.endpoints == Endpoints::default() {
            true => discover(&remote, &rules.issuer, &issuer).await?,
            false => self.endpoints,
        };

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
        Ok(Verifier(Arc::new(Shared { rules, clock, keys, feed, introspection, _tasks: tasks })))
    }

    fn validate(&self) -> Result<(), BuildError> {
        ensure(!self.rules.audience.is_empty(), "the audience is empty")?;
        ensure(!self.rules.algorithms.is_empty(), "no algorithm is allowed")?;
        ensure(self.rules.leeway <= LARGEST_LEEWAY, "leeway must be at most 300 seconds")?;
        ensure(self.max_staleness >= Duration::from_secs(1), "max_staleness must be at least 1 second")?;
        ensure(!self.timeout.is_zero(), "timeout must be more than zero")?;
        ensure(self.follow_feed || !self.rules.require_app_key, "app keys come through the revocation feed")?;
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

const OPT_OUT: &str = "call without_revocation_feed() to accept that a revoked JWT works until it expires";

fn ensure(holds: bool, fault: &str) -> Result<(), BuildError> {
    if holds { Ok(()) } else { Err(BuildError::Configuration(fault.to_owned())) }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("rules", &self.rules).finish_non_exhaustive()
    }
}
