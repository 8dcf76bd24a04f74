//! Finds the server's endpoints (RFC 8414, or OpenID Connect Discovery).

use serde::Deserialize;
use url::Url;

use crate::error::BuildError::{self, Configuration};
use crate::remote::Remote;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
pub(crate) struct Endpoints {
    pub(crate) jwks_uri: Option<String>,
    pub(crate) introspection_endpoint: Option<String>,
    pub(crate) tokenwheel_revocations_endpoint: Option<String>,
    pub(crate) tokenwheel_proofs_endpoint: Option<String>,
}

#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    #[serde(flatten)]
    endpoints: Endpoints,
}

pub(crate) async fn discover(remote: &Remote, issuer: &str, issuer_url: &Url) -> Result<Endpoints, BuildError> {
    let path = issuer_url.path().trim_end_matches('/');
    let fetch = async |path: String| {
        let mut url = issuer_url.clone();
        url.set_path(&path);
        remote.get(&url).await?.json::<Metadata>()
    };
    // RFC 8414 §3.1, then the places that a server under a path prefix can reach (§5).
    let mut found = fetch(format!("/.well-known/oauth-authorization-server{path}")).await;
    for name in ["oauth-authorization-server", "openid-configuration"] {
        if matches!(found, Err(Configuration(_))) {
            found = fetch(format!("{path}/.well-known/{name}")).await;
        }
    }
    let metadata = found?;
    // RFC 8414 §3.3.
    if metadata.issuer != issuer {
        return Err(Configuration(format!("the server's issuer is {:?}, not {issuer:?}", metadata.issuer)));
    }
    Ok(metadata.endpoints)
}
