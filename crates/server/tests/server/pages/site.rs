//! A server with one app and one user.

use serde_json::{Value, json};
use tokenwheel_server::Settings;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestClient, TestServer};

pub const CALLBACK: &str = "https://app.example/callback";
pub const PASSWORD: &str = "correct horse";
pub const STATE: &str = "a b+c&d=é/\"<";
/// The pair in RFC 7636 appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub struct Site {
    pub server: TestServer,
    pub client: TestClient,
    pub browser: Browser,
}

impl Site {
    pub async fn start(backend: Backend, client: Value) -> Self {
        Self::start_with(backend, client, |_| {}).await
    }

    pub async fn start_with(backend: Backend, client: Value, adjust: impl FnOnce(&mut Settings)) -> Self {
        let server = TestServer::start_with(backend, adjust).await;
        let site = Self { client: register(&server, client).await, browser: Browser::new(&server), server };
        site.add_user("alice").await;
        site
    }

    /// The id is `id-` and the name.
    pub async fn add_user(&self, name: &str) {
        let user = json!({"id": format!("id-{name}"), "username": name, "password": PASSWORD});
        self.server.admin("POST", "/users", user).await.ok();
    }

    pub async fn change_client(&self, fields: Value) {
        self.server.admin("PATCH", &format!("/clients/{}", self.client.id), fields).await.ok();
    }

    pub async fn change_alice(&self, fields: Value) {
        self.server.admin("PATCH", "/users/id-alice", fields).await.ok();
    }

    /// A valid request with `changes` in place of the parameters of those names. Empty removes one.
    pub fn request<'a>(&'a self, changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let valid = [
            ("response_type", "code"),
            ("client_id", self.client.id.as_str()),
            ("redirect_uri", CALLBACK),
            ("scope", "read write"),
            ("state", STATE),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        changed(&valid, changes)
    }

    pub async fn authorize(&self, changes: &[(&str, &str)]) -> Page {
        self.browser.authorize(&self.request(changes)).await
    }

    pub async fn consent_page(&self, changes: &[(&str, &str)]) -> Page {
        self.authorize(changes).await.sign_in("alice", PASSWORD).await
    }

    /// Goes through whichever pages come, as Alice, up to the redirect to the app.
    pub async fn log_in(&self, changes: &[(&str, &str)]) -> Page {
        let mut page = self.authorize(changes).await;
        if page.has_button("Sign in") {
            page = page.sign_in("alice", PASSWORD).await;
        }
        if page.has_button("Allow") { page.press("Allow").await } else { page }
    }

    pub async fn exchange(&self, code: &str, changes: &[(&str, &str)]) -> Reply {
        exchange_as(&self.client, code, changes).await
    }

    /// Introspects the access token that the redirect's code gives.
    pub async fn claims(&self, redirect: &Page) -> Value {
        let tokens = self.exchange(&redirect.code(), &[]).await.ok();
        self.client.introspect(tokens.access_token()).await.ok().json
    }

    pub async fn is_signed_in(&self, browser: &Browser) -> bool {
        browser.open(&self.server.server.issuer().endpoint("/")).await.reply.ok().body.contains("Signed in as")
    }

    #[track_caller]
    pub fn assert_refused(&self, page: &Page, error: &str, cause: &str) {
        let location = page.header("location");
        assert_eq!(page.param("error").as_deref(), Some(error), "{location}");
        assert!(location.starts_with(CALLBACK), "{location}");
        assert!(page.param("error_description").unwrap().contains(cause), "expected {cause:?} in {location}");
        assert_eq!(page.param("state").as_deref(), Some(STATE));
        assert_eq!(page.param("iss").as_deref(), Some(self.server.server.issuer().as_str()));
        assert_eq!(page.param("code"), None);
    }
}

pub async fn register(server: &TestServer, mut fields: Value) -> TestClient {
    fields.as_object_mut().unwrap().entry("redirect_uris").or_insert(json!([CALLBACK]));
    server.client(fields).await
}

pub async fn exchange_as(client: &TestClient, code: &str, changes: &[(&str, &str)]) -> Reply {
    let valid =
        [("grant_type", "authorization_code"), ("code", code), ("redirect_uri", CALLBACK), ("code_verifier", VERIFIER)];
    client.token(&changed(&valid, changes)).await
}

fn changed<'a>(params: &[(&'a str, &'a str)], changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    let kept = params.iter().filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
    kept.chain(changes).filter(|(_, value)| !value.is_empty()).copied().collect()
}
