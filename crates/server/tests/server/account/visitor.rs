//! A user with a browser.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::totp::TotpSecret;
use tokenwheel_testkit::{Browser, Page, Reply, TestServer};

pub const PASSWORD: &str = "correct horse";
pub const NEW_PASSWORD: &str = "battery staple";

pub struct Visitor {
    pub browser: Browser,
}

pub struct Authenticator {
    pub secret: TotpSecret,
    pub recovery_codes: Vec<String>,
}

impl Visitor {
    /// Creates a user whose id is `name`, and signs in.
    pub async fn new(server: &TestServer, name: &str) -> Self {
        server.admin("POST", "/users", json!({"id": name, "username": name, "password": PASSWORD})).await.ok();
        Self::sign_in(server, name, PASSWORD).await.0
    }

    /// In a new browser, as far as the password leads.
    pub async fn sign_in(server: &TestServer, name: &str, password: &str) -> (Self, Page) {
        let browser = Browser::new(server);
        let page = browser.open("/account").await.sign_in(name, password).await;
        (Self { browser }, page)
    }

    pub async fn open(&self, route: &str) -> Page {
        self.browser.open(route).await
    }

    pub async fn post(&self, route: &str, fields: &[(&str, &str)]) -> Reply {
        let form = self.open("/sign-in").await.form();
        let fields = [fields, &[("csrf_token", form.values("csrf_token")[0])]].concat();
        self.browser.send(self.browser.request(Method::POST, route).form(&fields)).await
    }

    pub async fn is_signed_in(&self) -> bool {
        is_signed_in(&self.browser).await
    }

    pub async fn begin_enrolment(&self, password: &str) -> Page {
        self.open("/account/totp").await.form().fill("current_password", password).press("Continue").await
    }

    pub async fn enrol(&self, server: &TestServer) -> Authenticator {
        let scan = self.begin_enrolment(PASSWORD).await;
        let secret = secret_on(&scan);
        let codes = scan.form().fill("code", &secret.code_at(server.clock.now())).press("Turn on").await;
        Authenticator { secret, recovery_codes: recovery_codes_on(&codes) }
    }
}

impl Authenticator {
    /// Waits for a code that has not been used.
    pub fn next_code(&self, server: &TestServer) -> String {
        server.clock.advance(30);
        self.secret.code_at(server.clock.now())
    }
}

pub async fn is_signed_in(browser: &Browser) -> bool {
    browser.open("/").await.reply.ok().body.contains("Signed in as")
}

pub async fn enter_code(page: &Page, code: &str) -> Page {
    page.form().fill("code", code).press("Continue").await
}

pub fn secret_on(page: &Page) -> TotpSecret {
    TotpSecret::from_base32(&texts_after(page, "secret key\">")[0]).unwrap()
}

pub fn recovery_codes_on(page: &Page) -> Vec<String> {
    page.assert_shows(200, "Save your recovery codes");
    texts_after(page, "<li><code>")
}

fn texts_after(page: &Page, markup: &str) -> Vec<String> {
    page.body.split(markup).skip(1).map(|rest| rest.split('<').next().unwrap().to_owned()).collect()
}

/// The actions that the audit log holds for `actor`, oldest first.
pub async fn audited(server: &TestServer, actor: &str) -> Vec<String> {
    let log = server.admin("GET", &format!("/audit-log?actor={actor}"), Value::Null).await.ok().json;
    log["items"].as_array().unwrap().iter().rev().map(|entry| entry["action"].as_str().unwrap().to_owned()).collect()
}

pub async fn reset_link(server: &TestServer, id: &str) -> Reply {
    server.admin("POST", &format!("/users/{id}/password-reset-links"), Value::Null).await
}
