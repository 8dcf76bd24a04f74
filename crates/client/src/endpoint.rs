//! Single requests to the authorization server's endpoints.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::header::ACCEPT;
use reqwest::{Method, RequestBuilder, StatusCode};
use tokio::time::Instant;
use url::Url;

use crate::client::Shared;
use crate::clock::Moment;
use crate::dpop::{Prover, Role};
use crate::error::{Error, Result};
use crate::profile::EndSignal;
use crate::provider::{Settings, secret_header};
use crate::reply::{Reply, Tokens};
use crate::secret::Secret;
use crate::transport::origin;

/// A reply is awaited this long even if the caller has gone, since it may hold the only new token.
const SHORTEST_PATIENCE: Duration = Duration::from_secs(30);
const SECRET_FIELDS: [&str; 5] = ["refresh_token", "token", "code", "device_code", "code_verifier"];

#[derive(Clone)]
pub(crate) struct Issued {
    pub tokens: Tokens,
    pub requested: Moment,
    /// What the DPoP proof added to the local clock.
    pub clock_offset: i64,
    /// The request that the server took was JSON.
    pub json_body: bool,
}

pub(crate) struct Answer {
    pub reply: Reply,
    requested: Moment,
    clock_offset: i64,
    json_body: bool,
}

pub(crate) struct Request<'a> {
    settings: &'a Settings,
    form: Vec<(&'a str, &'a str)>,
    names_client: bool,
    attempt_key: Option<&'a Secret>,
    end: Option<EndSignal>,
    send_by: Option<Instant>,
}

impl<'a> Request<'a> {
    pub fn new(settings: &'a Settings, form: &[(&'a str, &'a str)]) -> Self {
        Self { settings, form: form.to_vec(), names_client: true, attempt_key: None, end: None, send_by: None }
    }

    /// RFC 6749 §6.
    pub fn refresh(settings: &'a Settings, token: &'a Secret, attempt_key: Option<&'a Secret>) -> Result<Self> {
        let behaviour = settings.behaviour()?;
        let names_client = match settings.client_secret {
            Some(_) => behaviour.refresh_names_confidential_client,
            None => behaviour.refresh_names_public_client,
        };
        let form = vec![("grant_type", "refresh_token"), ("refresh_token", token.expose())];
        Ok(Self { settings, form, names_client, attempt_key, end: Some(behaviour.ends_session), send_by: None }
            .with_resource())
    }

    /// RFC 6749 §4.4.
    pub fn client_credentials(settings: &'a Settings, scope: &'a str) -> Self {
        let mut request = Self::new(settings, &[("grant_type", "client_credentials")]);
        request.form.extend((!scope.is_empty()).then_some(("scope", scope)));
        request
    }

    /// RFC 8707 §2.2.
    pub fn with_resource(mut self) -> Self {
        self.form.extend(self.settings.resource.as_deref().map(|resource| ("resource", resource)));
        self
    }

    /// After this, the request fails unsent.
    pub fn send_by(self, latest: Instant) -> Self {
        Self { send_by: Some(latest), ..self }
    }

    pub async fn for_tokens(&self, shared: &Shared) -> Result<Issued> {
        self.issued(shared, &self.send(shared, &self.settings.token_url).await?)
    }

    pub fn issued(&self, shared: &Shared, answer: &Answer) -> Result<Issued> {
        let tokens = answer.reply.tokens(self.settings.dpop_key.is_some());
        let tokens = tokens.ok_or_else(|| self.refusal(shared, &answer.reply))?;
        Ok(Issued {
            tokens,
            requested: answer.requested,
            clock_offset: answer.clock_offset,
            json_body: answer.json_body,
        })
    }

    /// A success that has the field `name`.
    pub async fn for_field(&self, shared: &Shared, url: &Url, name: &str) -> Result<Reply> {
        let reply = self.send(shared, url).await?.reply;
        if reply.status.is_success() && reply.text(name).is_some() {
            Ok(reply)
        } else {
            Err(self.refusal(shared, &reply))
        }
    }

    /// RFC 7009 §2.2.
    pub async fn for_revocation(&self, shared: &Shared, url: &Url) -> Result<()> {
        let reply = self.send(shared, url).await?.reply;
        let done = reply.status.is_success() && !reply.fields.get("error").is_some_and(|error| error.is_string());
        if done { Ok(()) } else { Err(self.refusal(shared, &reply)) }
    }

    /// A request whose proof or media type is refused goes again with another, and is otherwise the same.
    pub async fn send(&self, shared: &Shared, url: &Url) -> Result<Answer> {
        let key = self.settings.dpop_key.as_ref();
        let mut prover = key.map(|key| Prover::new(shared, key, Role::TokenServer, &Method::POST, url));
        let mut may_switch = *url == self.settings.token_url;
        let mut json_body = may_switch && self.settings.json_body;
        loop {
            let mut request = self.build(shared, url, json_body)?;
            if let Some(prover) = &prover {
                request = request.header("dpop", prover.proof(None)?);
            }
            if self.send_by.is_some_and(|latest| Instant::now() > latest) {
                return Err(Error::temporary(format!("it is too late to get a reply from {} in time", origin(url))));
            }
            let requested = shared.now();
            let reply = Reply::to(request, url, shared.timeout.max(SHORTEST_PATIENCE)).await?;
            if prover.as_mut().is_some_and(|prover| prover.learn(reply.status, &reply.headers, reply.text("error"))) {
                continue;
            }
            // RFC 9110 §15.5.16: the server has not read the body, so it has spent nothing.
            if reply.status == StatusCode::UNSUPPORTED_MEDIA_TYPE && may_switch {
                (json_body, may_switch) = (!json_body, false);
                continue;
            }
            let clock_offset = prover.map_or(0, |prover| prover.clock_offset);
            return Ok(Answer { reply, requested, clock_offset, json_body });
        }
    }

    fn build(&self, shared: &Shared, url: &Url, json_body: bool) -> Result<RequestBuilder> {
        let (settings, mut form) = (self.settings, self.form.clone());
        let mut request = shared.transport.client_for(url)?.post(url.clone()).header(ACCEPT, "application/json");
        match (settings.client_id.as_deref().filter(|_| self.names_client), &settings.client_secret) {
            (None, _) => {}
            (Some(id), None) => form.push(("client_id", id)),
            (Some(id), Some(secret)) if settings.secret_in_body || settings.behaviour()?.secret_in_body => {
                form.extend([("client_id", id), ("client_secret", secret.expose())]);
            }
            (Some(id), Some(secret)) => request = request.basic_auth(encode(id), Some(encode(secret.expose()))),
        }
        // A pushed authorization request names its client however that authenticates.
        if self.form.iter().any(|(name, _)| *name == "client_id") {
            let added = form.split_off(self.form.len());
            form.extend(added.into_iter().filter(|(name, _)| *name != "client_id"));
        }
        if let Some(key) = settings.app_key.as_ref().filter(|_| url.origin() == settings.token_url.origin()) {
            let (name, value) = key.parse()?;
            request = request.header(name, value);
        }
        if let Some(key) = self.attempt_key {
            request = request.header("refresh-attempt-key", secret_header("the attempt key", key.expose())?);
        }
        Ok(if json_body { request.json(&BTreeMap::from_iter(form)) } else { request.form(&form) })
    }

    fn refusal(&self, shared: &Shared, reply: &Reply) -> Error {
        let app_key = self.settings.app_key.as_ref().map(|header| &header.key);
        let held = [self.settings.client_secret.as_ref(), app_key, self.attempt_key].into_iter().flatten();
        let sent = self.form.iter().filter(|(name, _)| SECRET_FIELDS.contains(name)).map(|(_, value)| *value);
        let forms: Vec<_> =
            sent.chain(held.map(Secret::expose)).flat_map(|text| [text.to_owned(), encode(text)]).collect();
        reply.refusal(self.end, &forms.iter().map(String::as_str).collect::<Vec<_>>(), shared.clock.now())
    }
}

/// RFC 6749 §2.3.1. A tilde is the same to servers that decode and to those that do not, so it stays.
fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace("%7E", "~")
}
