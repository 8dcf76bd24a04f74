//! A server at its most verbose, and every secret that has passed through it.

use std::collections::BTreeSet;

use reqwest::RequestBuilder;
use serde_json::Value;
use tokenwheel_testkit::{Browser, Reply, http_client};

use crate::harness::{ADMIN_TOKEN, Shell};

/// Members of a request or an answer, at any depth, that are noted without being asked for.
const SECRET_NAMES: &[&str] = &[
    "access_token",
    "cardholder_safe_key",
    "client_secret",
    "code",
    "code_verifier",
    "device_code",
    "grant",
    "id_token",
    "integrator_key",
    "key",
    "password",
    "password_proof",
    "refresh_token",
    "secret",
    "session_token",
    "token",
];

pub struct Run {
    pub shell: Shell,
    pub url: String,
    pub http: reqwest::Client,
    pub secrets: BTreeSet<String>,
}

impl Run {
    pub fn new(mut shell: Shell, url: &str) -> Self {
        shell.set("TOKENWHEEL_URL", url);
        Self { shell, url: url.to_owned(), http: http_client(), secrets: [ADMIN_TOKEN.to_owned()].into() }
    }

    pub fn note(&mut self, secret: impl Into<String>) -> String {
        let secret = secret.into();
        self.secrets.insert(secret.clone());
        secret
    }

    pub fn note_members(&mut self, json: &Value) {
        for (name, value) in json.as_object().into_iter().flatten() {
            self.secrets.extend(value.as_str().filter(|_| SECRET_NAMES.contains(&name.as_str())).map(str::to_owned));
            self.note_members(value);
        }
    }

    pub fn note_cookies(&mut self, browser: &Browser) {
        self.secrets.extend(browser.cookies().into_values());
    }

    /// The last value in a URL's query.
    pub fn note_in_link(&mut self, link: &str) -> String {
        self.note(link.rsplit_once('=').unwrap().1)
    }

    pub async fn send(&mut self, request: RequestBuilder) -> Reply {
        let reply = Reply::to(request).await;
        self.note_members(&reply.json);
        reply
    }

    pub async fn admin(&mut self, method: &str, path: &str, body: Value) -> Reply {
        self.note_members(&body);
        let request = self.http.request(method.parse().unwrap(), format!("{}/admin/v1{path}", self.url));
        self.send(request.bearer_auth(ADMIN_TOKEN).json(&body)).await
    }

    /// Registers a confidential client with the scope `read`, unless `fields` says otherwise.
    pub async fn client(&mut self, id: &'static str, mut fields: Value) -> App {
        for (name, value) in [("client_id", id.into()), ("name", id.into()), ("scopes", Value::from(["read"]))] {
            fields.as_object_mut().unwrap().entry(name).or_insert(value);
        }
        App { id, secret: self.admin("POST", "/clients", fields).await.ok().text("client_secret").to_owned() }
    }

    pub fn form(&mut self, app: &App, endpoint: &str, params: &[(&str, &str)]) -> RequestBuilder {
        self.note_members(&params.iter().copied().collect());
        self.http.post(format!("{}/oauth/{endpoint}", self.url)).basic_auth(app.id, Some(&app.secret)).form(params)
    }

    pub async fn post(&mut self, app: &App, endpoint: &str, params: &[(&str, &str)]) -> Reply {
        let request = self.form(app, endpoint, params);
        self.send(request).await
    }

    pub async fn refresh(&mut self, app: &App, token: &str) -> Reply {
        self.post(app, "token", &[("grant_type", "refresh_token"), ("refresh_token", token)]).await
    }
}

pub struct App {
    pub id: &'static str,
    pub secret: String,
}
