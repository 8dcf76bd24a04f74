//! A server with one app and the user Ann, for the tests of logins that collect attributes.

use reqwest::{Method, Url};
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestClient, TestServer};

pub const CALLBACK: &str = "https://app.example/callback";
pub const PASSWORD: &str = "correct horse";

pub struct App {
    pub server: TestServer,
    pub client: TestClient,
    pub browser: Browser,
    route: &'static str,
}

impl App {
    pub async fn standard(backend: Backend, fields: Value) -> Self {
        Self::start(backend, "/oauth/authorize", fields).await
    }

    /// Registered with no `scopes`.
    pub async fn fractal(backend: Backend) -> Self {
        let mut app = Self::start(backend, "/authorize", json!({"profile": "fractal"})).await;
        let fields = json!({"name": "Exchange", "profile": "fractal", "redirect_uris": [CALLBACK]});
        let created = app.server.admin("POST", "/clients", fields).await.ok();
        app.client.id = created.text("client_id").to_owned();
        app.client.secret = Some(created.text("client_secret").to_owned());
        app
    }

    async fn start(backend: Backend, route: &'static str, mut fields: Value) -> Self {
        let server = TestServer::start(backend).await;
        fields["redirect_uris"] = json!([CALLBACK]);
        server.admin("POST", "/users", json!({"id": "ann", "username": "ann", "password": PASSWORD})).await.ok();
        Self { client: server.client(fields).await, browser: Browser::new(&server), server, route }
    }

    /// A valid request with `changes` in place of the parameters of those names. Empty removes one.
    pub fn url(&self, scope: &str, changes: &[(&str, &str)]) -> String {
        let valid = [
            ("client_id", &*self.client.id),
            ("redirect_uri", CALLBACK),
            ("response_type", "code"),
            ("state", "s"),
            ("scope", scope),
        ];
        let kept = valid.iter().filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        let params = kept.chain(changes).filter(|(_, value)| !value.is_empty());
        Url::parse_with_params(&format!("{}{}", self.server.url, self.route), params).unwrap().into()
    }

    /// The first page after Ann is signed in.
    pub async fn open(&self, scope: &str, changes: &[(&str, &str)]) -> Page {
        let page = self.browser.open(&self.url(scope, changes)).await;
        if page.has_button("Sign in") { page.sign_in("ann", PASSWORD).await } else { page }
    }

    /// The sign-up page, in a new browser.
    pub async fn sign_up_page(&self, scope: &str) -> Page {
        Browser::new(&self.server).open(&self.url(scope, &[])).await.click("Create an account").await
    }

    pub async fn exchange(&self, redirect: &Page) -> Reply {
        self.client
            .token(&[("grant_type", "authorization_code"), ("code", &redirect.code()), ("redirect_uri", CALLBACK)])
            .await
    }

    /// The scope of the tokens that the redirect's code gives.
    pub async fn granted(&self, redirect: &Page) -> String {
        self.exchange(redirect).await.ok().text("scope").to_owned()
    }

    pub async fn me(&self, tokens: &Reply) -> Reply {
        Reply::to(self.server.request(Method::GET, "/users/me").bearer_auth(tokens.access_token())).await
    }

    pub async fn get(&self, path: &str) -> Value {
        self.server.admin("GET", path, Value::Null).await.ok().json
    }

    pub async fn define(&self, scope: &str, definition: Value) {
        self.server.admin("PUT", &format!("/scopes/{scope}"), definition).await.ok();
    }

    pub async fn change_client(&self, fields: Value) -> Reply {
        self.server.admin("PATCH", &format!("/clients/{}", self.client.id), fields).await
    }

    pub async fn change_ann(&self, fields: Value) {
        self.server.admin("PATCH", "/users/ann", fields).await.ok();
    }

    pub async fn attributes(&self) -> Value {
        self.get("/users/ann").await["attributes"].take()
    }

    pub async fn review(&self, user: &str, name: &str, body: Value) -> Reply {
        self.server.admin("PUT", &format!("/users/{user}/verifications/{name}"), body).await
    }
}

/// Submits the details page.
pub async fn fill(page: &Page, values: &[(&str, &str)]) -> Page {
    let form = values.iter().fold(page.form(), |form, (name, value)| form.fill(&format!("attribute.{name}"), value));
    form.press("Continue").await
}

/// The attributes that the details page asks for.
pub fn asked(page: &Page) -> Vec<String> {
    page.form().fields.iter().filter_map(|(name, _)| Some(name.strip_prefix("attribute.")?.to_owned())).collect()
}

pub async fn sign_up(page: &Page, username: &str) -> Page {
    page.form().fill("username", username).fill("password", PASSWORD).press("Create account").await
}
