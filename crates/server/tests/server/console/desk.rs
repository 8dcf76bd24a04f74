//! A server with one app, and an operator who is signed in.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::consent::Consent;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_server::Settings;
use tokenwheel_store::Passkey;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestClient, TestServer};

pub const PASSWORD: &str = "correct horse";
pub const CONFIRMED: (&str, &str) = ("confirmed", "yes");

pub struct Desk {
    pub server: TestServer,
    /// Its id is `shop`.
    pub app: TestClient,
    /// Of `olga`.
    pub browser: Browser,
}

impl Desk {
    pub async fn start(backend: Backend) -> Self {
        Self::start_with(backend, |_| {}).await
    }

    pub async fn start_with(backend: Backend, adjust: impl FnOnce(&mut Settings)) -> Self {
        let server = TestServer::start_with(backend, adjust).await;
        let app = server.client(json!({"client_id": "shop", "name": "Shop"})).await;
        let browser = signed_in(&server, "olga").await;
        server.admin("PUT", "/operators/id-olga", Value::Null).await.ok();
        Self { server, app, browser }
    }

    pub async fn open(&self, route: &str) -> Page {
        self.browser.open(route).await
    }

    pub async fn post(&self, route: &str, fields: &[(&str, &str)]) -> Reply {
        post(&self.browser, route, fields).await
    }

    /// Sends the page's form as a browser would, with `changes` in place of the fields that they name.
    pub async fn edit(&self, route: &str, changes: &[(&str, &str)]) -> Reply {
        let page = self.open(route).await;
        let fields = all_fields(&page);
        let kept = fields.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let kept = kept.filter(|(name, _)| *name != "csrf_token" && changes.iter().all(|change| change.0 != *name));
        self.post(page.url.path(), &kept.chain(changes.iter().copied()).collect::<Vec<_>>()).await
    }

    pub async fn api(&self, path: &str) -> Value {
        self.server.admin("GET", path, Value::Null).await.ok().json
    }

    /// One that no authenticator holds. Gives its id.
    pub async fn add_passkey(&self, subject: &str, name: &str) -> String {
        let store = self.server.server.store();
        let passkey = Passkey {
            id: name.into(),
            subject: subject.to_owned(),
            name: name.to_owned(),
            user_handle: subject.into(),
            fixed_state: vec![0],
            latest_state: vec![0],
            created_at: self.server.clock.now(),
            last_used_at: None,
        };
        let (id, user) = (passkey.short_id(), store.user(subject).await.unwrap().unwrap());
        store.add_passkey(&user, passkey, Vec::new()).await.unwrap().unwrap();
        id
    }

    pub async fn consent(&self, subject: &str, client_id: &str, scope: &str) {
        let consent = Consent { granted: ScopeSet::parse(scope).unwrap(), ..Consent::default() };
        self.server.server.store().record_consent(subject, client_id, consent, self.server.clock.now()).await.unwrap();
    }
}

/// A new user, whose id is `id-` and the name.
pub async fn signed_in(server: &TestServer, name: &str) -> Browser {
    server
        .admin("POST", "/users", json!({"id": format!("id-{name}"), "username": name, "password": PASSWORD}))
        .await
        .ok();
    let browser = Browser::new(server);
    browser.open(&server.server.issuer().endpoint("/sign-in")).await.sign_in(name, PASSWORD).await;
    browser
}

/// Sends a form with a valid CSRF token, and follows no redirect.
pub async fn post(browser: &Browser, route: &str, fields: &[(&str, &str)]) -> Reply {
    let form = browser.open("/sign-in").await.form();
    let fields = [fields, &[("csrf_token", form.values("csrf_token")[0])]].concat();
    browser.send(browser.request(Method::POST, route).form(&fields)).await
}

#[track_caller]
pub fn assert_shows(reply: &Reply, status: u16, text: &str) {
    assert_eq!(reply.status, status, "{}", reply.body);
    assert!(reply.body.contains(text), "expected {text:?} in {}", reply.body);
}

#[track_caller]
pub fn assert_done(reply: &Reply) {
    assert!(reply.header("location").contains("?done="), "{} {}", reply.status, reply.body);
}

/// The last value that a page offers to copy.
pub fn revealed(reply: &Reply) -> &str {
    assert_shows(reply, 200, "<pre>");
    reply.body.rsplit_once("<pre>").unwrap().1.split_once("</pre>").unwrap().0
}

/// With the text areas and the menus.
pub fn all_fields(page: &Page) -> Vec<(String, String)> {
    let mut fields = page.form().fields;
    for (tag, before, after) in [("<textarea", ">", "</textarea>"), ("<select", "", "\" selected")] {
        for element in page.body.split(tag).skip(1) {
            let name = element.split_once("name=\"").unwrap().1.split_once('"').unwrap().0;
            let element = element.split("</select>").next().unwrap();
            let Some((content, _)) = element.split_once(after) else { continue };
            let value = if before.is_empty() { content.rsplit_once('"') } else { content.split_once(before) };
            fields.push((name.to_owned(), value.unwrap().1.replace("&#34;", "\"")));
        }
    }
    fields
}
