//! A provider's configuration (OpenID Connect Discovery §4).

use serde::Deserialize;
use tokenwheel_core::Invalid;
use tokenwheel_service::App;
use tokenwheel_store::{Provider, ProviderKind};
use url::Url;

use super::vendors::{self, Vendor};
use super::{UpstreamError, check_url, parse};

pub const DISCOVERY_PATH: &str = "/.well-known/openid-configuration";

const WHAT: &str = "the provider's configuration";
/// Microsoft Entra's configuration for many tenants has this in its issuer. Each token has its own tenant's id there.
const ANY_TENANT: &str = "{tenantid}";
/// Google documents that its ID tokens may leave out the scheme.
const GOOGLE: (&str, &str) = ("https://accounts.google.com", "accounts.google.com");

pub(super) struct Endpoints {
    /// As the provider gives it.
    pub(super) issuer: String,
    pub(super) authorization: Url,
    pub(super) token: Url,
    pub(super) witness: Witness,
    /// If not, a secret goes in the body.
    pub(super) takes_basic: bool,
    pub(super) sends_iss: bool,
    /// The `prompt` that lets the user pick another account.
    pub(super) account_prompt: &'static str,
}

/// What says who signed in.
pub(super) enum Witness {
    IdToken {
        jwks: Url,
        userinfo: Option<Url>,
    },
    /// A vendor's API, and its base URL.
    Api(Vendor, String),
}

#[derive(Default, Deserialize)]
struct Document {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
    prompt_values_supported: Option<Vec<String>>,
    claims_supported: Option<Vec<String>>,
}

impl Endpoints {
    pub(super) async fn of(app: &App, provider: &Provider) -> Result<Self, UpstreamError> {
        let refused = |cause: Invalid| UpstreamError::new(format!("{WHAT} is refused: {cause}"));
        let issuer = &provider.issuer;
        match provider.options.kind {
            ProviderKind::Github => return vendors::endpoints(Vendor::Github, issuer).map_err(refused),
            ProviderKind::Atlassian => return vendors::endpoints(Vendor::Atlassian, issuer).map_err(refused),
            ProviderKind::Openid => {}
        }
        let usual = format!("{}{DISCOVERY_PATH}", issuer.trim_end_matches('/'));
        let url = check_url("issuer", provider.options.metadata_url.as_ref().unwrap_or(&usual)).map_err(refused)?;
        let fetched = app.provider_fetcher.get(&url).await.map_err(|cause| UpstreamError::fetching(WHAT, cause))?;
        Self::read(parse(WHAT, &fetched.body)?, issuer, url.scheme()).map_err(refused)
    }

    fn read(document: Document, issuer: &str, scheme: &str) -> Result<Self, Invalid> {
        // OpenID Connect Discovery §4.3.
        let for_many_tenants = |name| document.issuer.replace(ANY_TENANT, name) == issuer;
        Invalid::unless(
            document.issuer == issuer || ["common", "organizations"].into_iter().any(for_many_tenants),
            "its issuer differs from the one set here, which must match exactly, even in a final slash",
        )?;
        let endpoint = |field: &str, text: &str| {
            let url = check_url(field, text)?;
            let is_safe = url.scheme() == "https" || scheme == "http";
            is_safe.then_some(url).ok_or_else(|| Invalid(format!("{field} must be https, as the issuer is")))
        };
        let lists = |list: &Option<Vec<String>>, name: &str| list.iter().flatten().any(|listed| listed == name);
        let methods = &document.token_endpoint_auth_methods_supported;
        // Few list their prompts, and some refuse one that they lack. Whoever reports `auth_time` can ask for a login.
        let selects_accounts = match document.prompt_values_supported {
            Some(_) => lists(&document.prompt_values_supported, "select_account"),
            None => !lists(&document.claims_supported, "auth_time"),
        };
        Ok(Self {
            authorization: endpoint("authorization_endpoint", &document.authorization_endpoint)?,
            token: endpoint("token_endpoint", &document.token_endpoint)?,
            witness: Witness::IdToken {
                jwks: endpoint("jwks_uri", &document.jwks_uri)?,
                userinfo: document.userinfo_endpoint.as_ref().and_then(|url| endpoint("userinfo_endpoint", url).ok()),
            },
            takes_basic: lists(methods, "client_secret_basic") || !lists(methods, "client_secret_post"),
            sends_iss: document.authorization_response_iss_parameter_supported == Some(true),
            account_prompt: if selects_accounts { "select_account" } else { "login" },
            issuer: document.issuer,
        })
    }

    /// `None` if `named` is another issuer. Otherwise the tenant that it names, if there are many.
    pub(super) fn tenant_of<'a>(&self, named: &'a str) -> Option<Option<&'a str>> {
        let Some((before, after)) = self.issuer.split_once(ANY_TENANT) else {
            return (named == self.issuer || (self.issuer.as_str(), named) == GOOGLE).then_some(None);
        };
        named.strip_prefix(before)?.strip_suffix(after).filter(|tenant| is_tenant_id(tenant)).map(Some)
    }
}

/// A GUID.
pub fn is_tenant_id(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(issuer: &str, token_endpoint: &str) -> Result<Endpoints, Invalid> {
        let document = Document {
            issuer: issuer.to_owned(),
            authorization_endpoint: "https://id.example/authorize".to_owned(),
            token_endpoint: token_endpoint.to_owned(),
            jwks_uri: "https://keys.example/jwks".to_owned(),
            ..Document::default()
        };
        Endpoints::read(document, issuer, "https")
    }

    #[test]
    fn an_https_provider_cannot_send_the_secret_to_plain_http() {
        let accepts = |url: &str| read("https://id.example", url).is_ok();
        assert!(accepts("https://id.example/token"));
        assert!(!accepts("http://id.example/token") && !accepts("http://127.0.0.1/token"));
    }

    #[test]
    fn only_google_may_leave_out_the_scheme() {
        let names_itself = |host: &str| {
            read(&format!("https://{host}"), "https://id.example/token").unwrap().tenant_of(host).is_some()
        };
        assert!(names_itself("accounts.google.com") && !names_itself("id.example"));
    }
}
