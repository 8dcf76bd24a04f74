//! Fetches from upstream providers. The operator chose those, so any address will do. The other limits hold.

use ipnet::{Ipv4Net, Ipv6Net};
use reqwest::header::AUTHORIZATION;
use url::Url;

use super::{FetchError, Fetched, Fetcher};
use crate::settings::Settings;

impl Fetcher {
    /// It has turns of its own, so strangers' slow URLs cannot hold up sign-ins.
    pub fn for_providers(settings: &Settings) -> Result<Self, String> {
        let fetch_networks = vec![Ipv4Net::default().into(), Ipv6Net::default().into()];
        Self::new(&Settings { fetch_networks, ..settings.clone() })
    }

    /// As [`Self::get`], with a form.
    pub async fn post_form(
        &self,
        url: &Url,
        form: &[(&str, &str)],
        authorization: Option<&str>,
    ) -> Result<Fetched, FetchError> {
        let mut request = self.client_for(url).await?.post(url.clone()).form(form);
        if let Some(credentials) = authorization {
            request = request.header(AUTHORIZATION, credentials);
        }
        self.send(request).await
    }
}
