//! Providers that give no ID token. Their API says whose access token it is, which we have just got with our own secret.

use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_store::ProviderKind;
use url::Url;

use super::discovery::{Endpoints, Witness};
use super::{Assertion, Upstream, UpstreamError, check_subject, check_url};

const GITHUB: &str = "https://github.com";
const ATLASSIAN: &str = "https://auth.atlassian.com";
const PAGE_LENGTH: usize = 100;
const MOST_PAGES: usize = 10;

#[derive(Clone, Copy)]
pub(super) enum Vendor {
    Github,
    Atlassian,
}

/// The kind of a provider that is added without one.
pub fn usual_kind(issuer: &str) -> ProviderKind {
    match Url::parse(issuer).map(|url| url.origin().ascii_serialization()).as_deref() {
        Ok(GITHUB) => ProviderKind::Github,
        Ok(ATLASSIAN) => ProviderKind::Atlassian,
        _ => ProviderKind::Openid,
    }
}

pub(super) fn endpoints(vendor: Vendor, issuer: &str) -> Result<Endpoints, Invalid> {
    let origin = check_url("issuer", issuer)?.origin().ascii_serialization();
    let (issuer, authorization, token, api) = match vendor {
        Vendor::Github => {
            // GitHub Enterprise Server has its API under its own host.
            let api = if origin == GITHUB { "https://api.github.com".to_owned() } else { format!("{origin}/api/v3") };
            (format!("{origin}/login/oauth"), "authorize", "access_token", api)
        }
        Vendor::Atlassian => {
            let api = if origin == ATLASSIAN { "https://api.atlassian.com" } else { &origin };
            (origin.clone(), "authorize?audience=api.atlassian.com&prompt=consent", "oauth/token", api.to_owned())
        }
    };
    Ok(Endpoints {
        authorization: check_url("issuer", &format!("{issuer}/{authorization}"))?,
        token: check_url("issuer", &format!("{issuer}/{token}"))?,
        witness: Witness::Api(vendor, api),
        takes_basic: false,
        sends_iss: false,
        account_prompt: "select_account",
        issuer,
    })
}

impl Upstream<'_> {
    pub(super) async fn ask_vendor(&self, vendor: Vendor, api: &str, token: &str) -> Result<Assertion, UpstreamError> {
        let get = async |path: &str| {
            let url = check_url("issuer", &format!("{api}{path}")).map_err(|cause| UpstreamError::new(cause.0))?;
            self.fetch_as(&url, token).await
        };
        let mut assertion = Assertion::default();
        let (subject, mut profile) = match vendor {
            // A login name can pass to somebody else. The number cannot.
            Vendor::Github => get("/user").await.map(|user| (user["id"].as_u64().map(|id| id.to_string()), user)),
            Vendor::Atlassian => get("/me").await.map(|user| (user["account_id"].as_str().map(str::to_owned), user)),
        }?;
        let subject = subject.filter(|subject| check_subject(subject).is_ok());
        assertion.subject = subject.ok_or_else(|| UpstreamError::new("the user's profile lacks an id"))?;
        if let Vendor::Github = vendor {
            // Without the scope for addresses this is refused, and the user has none.
            let addresses = get("/user/emails").await.unwrap_or_default();
            let primary = addresses.as_array().and_then(|list| list.iter().find(|address| address["primary"] == true));
            let primary = primary.unwrap_or(&Value::Null);
            (profile["email"], profile["email_verified"]) = (primary["email"].clone(), primary["verified"].clone());
            if !self.provider.options.group_map.is_empty() {
                let mut groups = Vec::new();
                for list in ["orgs", "teams"] {
                    for page in 1..=MOST_PAGES {
                        let items = get(&format!("/user/{list}?per_page={PAGE_LENGTH}&page={page}")).await?;
                        let items = items
                            .as_array()
                            .ok_or_else(|| UpstreamError::new(format!("the user's {list} are no list")))?;
                        groups.extend(items.iter().filter_map(github_group));
                        if items.len() < PAGE_LENGTH {
                            break;
                        }
                    }
                }
                assertion.groups = Some(groups);
            }
        }
        assertion.complete(&profile, &self.provider.options);
        Ok(assertion)
    }
}

/// `organization` or `organization/team`, in lower case, since GitHub's names ignore it.
fn github_group(item: &Value) -> Option<String> {
    let name = match item["slug"].as_str() {
        Some(team) => format!("{}/{team}", item["organization"]["login"].as_str()?),
        None => item["login"].as_str()?.to_owned(),
    };
    Some(name.to_lowercase())
}
