//! A server with one app and one user.

use reqwest::{Method, Url};
use serde_json::{Value, json};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestClient, TestServer};

pub const CALLBACK: &str = "https://app.example/callback";
pub const PASSWORD: &str = "correct horse";

pub struct Site {
    pub server: TestServer,
    pub client: TestClient,
}

impl Site {
    pub async fn start(backend: Backend, fields: Value) -> Self {
        let server = TestServer::start(backend).await;
        let usual = json!({"scopes": ["openid", "read", "write"], "redirect_uris": [CALLBACK], "consent": "skip"});
        let site = Self { client: server.client(merged(usual, fields)).await, server };
        site.add_user("alice").await;
        site
    }

    /// The id is the name.
    pub async fn add_user(&self, name: &str) {
        self.server.admin("POST", "/users", json!({"id": name, "username": name, "password": PASSWORD})).await.ok();
    }

    /// A second node where the store allows one.
    pub async fn other_node(&self, backend: Backend) -> Option<TestServer> {
        if matches!(backend, Backend::Postgres) { Some(self.server.another_node().await) } else { None }
    }

    pub fn browser(&self) -> Browser {
        Browser::new(&self.server)
    }

    pub async fn signed_in(&self, name: &str) -> Browser {
        let browser = self.browser();
        browser.open("/sign-in").await.sign_in(name, PASSWORD).await.assert_shows(200, "Signed in as");
        browser
    }

    pub async fn authorize(&self, browser: &Browser, more: &[(&str, &str)]) -> Page {
        let usual = [("response_type", "code"), ("client_id", self.client.id.as_str()), ("scope", "openid read")];
        browser.authorize(&[usual.as_slice(), more].concat()).await
    }

    pub async fn tokens(&self, redirect: &Page) -> Reply {
        self.client.token(&[("grant_type", "authorization_code"), ("code", &redirect.code())]).await.ok()
    }

    pub async fn admin_get(&self, path: &str) -> Value {
        self.server.admin("GET", path, Value::Null).await.ok().json
    }
}

pub async fn is_signed_in(browser: &Browser) -> bool {
    browser.open("/").await.reply.ok().body.contains("Signed in as")
}

/// Sends one of our forms without opening its page.
pub async fn post(browser: &Browser, route: &str, fields: &[(&str, &str)]) -> Reply {
    let form = browser.open("/sign-in").await.form();
    let fields = [fields, &[("csrf_token", form.values("csrf_token")[0])]].concat();
    browser.send(browser.request(Method::POST, route).form(&fields)).await
}

pub fn with_query(url: &str, params: &[(&str, &str)]) -> String {
    format!("{url}?{}", Url::parse_with_params("http://unused/", params).unwrap().query().unwrap())
}

pub fn id_claims(tokens: &Reply) -> Value {
    jwt_part(tokens.text("id_token"), 1)
}

pub fn jwt_part(jwt: &str, index: usize) -> Value {
    serde_json::from_slice(&from_base64url(jwt.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// A null removes the member.
pub fn merged(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}
