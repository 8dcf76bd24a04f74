//! Fetches from upstream providers. The operator chose those, so any address will do.

use ipnet::{Ipv4Net, Ipv6Net};
use reqwest::header::AUTHORIZATION;
use reqwest::redirect::Policy;
use url::Url;

use super::{FetchError, Fetched, Fetcher};
use crate::settings::Settings;

/// A page of a user's teams can take a good part of this.
const MAX_BYTES: usize = 1 << 20;
const MOST_REDIRECTS: usize = 5;

impl Fetcher {
    /// It has turns of its own, so strangers' slow URLs cannot hold up sign-ins.
    pub fn for_providers(settings: &Settings) -> Result<Self, String> {
        let fetch_networks = vec![Ipv4Net::default().into(), Ipv6Net::default().into()];
        Ok(Self {
            max_bytes: MAX_BYTES,
            redirects: within_origin,
            ..Self::new(&Settings { fetch_networks, ..settings.clone() })?
        })
    }

    /// As [`Self::get`], with a user's access token.
    pub async fn get_as(&self, url: &Url, access_token: &str) -> Result<Fetched, FetchError> {
        self.send(self.client_for(url).await?.get(url.clone()).bearer_auth(access_token)).await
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

/// Nextcloud, for one, redirects its well-known paths. A secret that follows stays with the origin that it was meant for.
fn within_origin() -> Policy {
    Policy::custom(|attempt| match attempt.previous() {
        earlier @ [first, ..] if earlier.len() <= MOST_REDIRECTS && first.origin() == attempt.url().origin() => {
            attempt.follow()
        }
        _ => attempt.stop(),
    })
}
