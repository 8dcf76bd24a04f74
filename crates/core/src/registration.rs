//! Clients that no operator has vouched for, and what they may have.

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::client::ClientSettings;
use crate::keys::SigningAlgorithm;
use crate::redirect;
use crate::scope::{ScopeRules, ScopeSet};

/// Who registered a client: an operator, the client itself (RFC 7591), or its metadata document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Registration {
    Operator,
    Dynamic,
    Document,
}

impl Registration {
    /// Anybody can make such a client, with any name and any redirect URI.
    pub fn is_self_asserted(self) -> bool {
        self != Self::Operator
    }
}

impl ClientSettings {
    /// Whether a stranger can speak as such a client: it proves nothing, or they registered it.
    pub fn is_open_to_strangers(&self) -> bool {
        self.is_public() || self.registration.is_self_asserted()
    }
}

#[derive(Clone, Debug)]
pub struct RegistrationPolicy {
    /// Anybody may register a client (RFC 7591).
    pub dynamic: bool,
    /// The URL of a metadata document serves as a `client_id`.
    pub documents: bool,
    pub scopes: ScopeSet,
    /// Their `audiences`. Empty means the issuer.
    pub resources: Vec<String>,
    pub access_token_alg: SigningAlgorithm,
    /// How many such clients there may be, of both kinds together.
    pub limit: u32,
}

impl Default for RegistrationPolicy {
    fn default() -> Self {
        Self {
            dynamic: false,
            documents: false,
            scopes: ScopeSet::default(),
            resources: Vec::new(),
            access_token_alg: ClientSettings::default().access_token_alg,
            limit: 10_000,
        }
    }
}

impl RegistrationPolicy {
    /// Gives a self-asserted client the audiences, the algorithm and the scopes that it may have today.
    pub fn apply(&self, settings: &mut ClientSettings, rules: &ScopeRules) {
        // A document's own list binds whoever uses its URL. A registration's would bind nobody, who
        // could register again, and MCP clients ask for more scopes later than they register with.
        let wanted = |name: &str| settings.registration == Registration::Dynamic || settings.scopes.contains(name);
        // Whether a client may list an unreadable scope is left to a version that can read it.
        let is_kept = |name: &str| rules.unreadable.contains(name) && settings.scopes.contains(name);
        let scopes = self.scopes.filter(|name| is_kept(name) || (wanted(name) && !rules.is_privileged(name)));
        settings.default_scopes = settings.default_scopes.filter(|name| scopes.contains(name));
        settings.scopes = scopes;
        settings.audiences.clone_from(&self.resources);
        settings.access_token_alg = self.access_token_alg;
    }
}

/// Whether a browser that is sent to `uri` cannot end up on a stranger's site. An app's own scheme
/// does not count, since some schemes open one.
pub fn stays_on_device(uri: &str) -> bool {
    Url::parse(uri).is_ok_and(|url| matches!(url.scheme(), "http" | "https") && redirect::is_loopback(&url))
}
