//! A server that is open to strangers' clients, with one user.

use serde_json::{Value, json};
use tokenwheel_core::registration::RegistrationPolicy;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_server::Settings;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestServer};

pub const CALLBACK: &str = "https://app.example/callback";
pub const RESOURCE: &str = "https://api.example/mcp";
pub const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub const HOUR: i64 = 3600;
const PASSWORD: &str = "correct horse";
/// The pair in RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub struct Site {
    pub server: TestServer,
    pub browser: Browser,
    settings: Settings,
}

/// What a usual MCP client says about itself, with `changes`.
pub fn metadata(changes: Value) -> Value {
    let mut metadata = json!({
        "client_name": "Notes",
        "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code", "refresh_token"],
        "token_endpoint_auth_method": "none",
    });
    metadata.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    metadata
}

/// The generator of P-256, which is a valid public key.
pub fn key_set() -> Value {
    let (x, y) = ("axfR8uEsQkf4vOblY6RA8ncDfYEt6zOg9KE5RdiYwpY", "T-NC4v4af5uO5-tKfA-eFivOM1drMV7Oy7ZAaDe_UfU");
    json!({"keys": [{"kty": "EC", "crv": "P-256", "x": x, "y": y}]})
}

impl Site {
    pub async fn start(backend: Backend, adjust: impl FnOnce(&mut Settings)) -> Self {
        let registration = RegistrationPolicy {
            dynamic: true,
            scopes: ScopeSet::parse("read write pay").unwrap(),
            resources: vec![RESOURCE.to_owned()],
            ..RegistrationPolicy::default()
        };
        let mut settings = Settings { listen: ([127, 0, 0, 1], 0).into(), registration, ..Settings::default() };
        adjust(&mut settings);
        let server = TestServer::start_with(backend, |usual| *usual = settings.clone()).await;
        server.admin("POST", "/users", json!({"id": "alice", "username": "alice", "password": PASSWORD})).await.ok();
        Self { browser: Browser::new(&server), server, settings }
    }

    pub async fn restart(&mut self, adjust: impl FnOnce(&mut Settings)) {
        self.server.server.shutdown().await;
        self.settings.issuer = Some(self.server.server.issuer().clone());
        adjust(&mut self.settings);
        let (database, clock) = (self.server.database.clone(), self.server.clock.clone());
        self.server = TestServer::start_on(database, self.settings.clone(), clock).await;
        self.browser = Browser::new(&self.server);
    }

    pub async fn advertised(&self, name: &str) -> Value {
        self.server.get("/.well-known/oauth-authorization-server").await.ok().json[name].take()
    }

    pub async fn register(&self, changes: Value) -> Reply {
        Reply::to(self.server.http.post(format!("{}/oauth/register", self.server.url)).json(&metadata(changes))).await
    }

    pub async fn new_client(&self) -> String {
        self.register(json!({})).await.ok().text("client_id").to_owned()
    }

    /// Calls the admin API about one client.
    pub async fn admin(&self, method: &str, id: &str, body: Value) -> Reply {
        let id = percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC);
        self.server.admin(method, &format!("/clients/{id}"), body).await
    }

    pub async fn exists(&self, id: &str) -> bool {
        self.admin("GET", id, Value::Null).await.status == 200
    }

    pub async fn sweep(&self) {
        while self.server.server.store().sweep_registrations(self.server.clock.now()).await.unwrap() {}
    }

    /// Starts an authorization, and signs in if it is asked to.
    pub async fn authorize(&self, id: &str, more: &[(&str, &str)]) -> Page {
        let usual = [
            ("client_id", id),
            ("response_type", "code"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        let page = self.browser.authorize(&[&usual, more].concat()).await;
        if page.has_button("Sign in") { page.sign_in("alice", PASSWORD).await } else { page }
    }

    pub async fn log_in(&self, id: &str, scope: &str) -> Reply {
        let code = self.authorize(id, &[("scope", scope), ("resource", RESOURCE)]).await.press("Allow").await.code();
        self.token(id, &[("grant_type", "authorization_code"), ("code", &code), ("code_verifier", VERIFIER)]).await.ok()
    }

    pub async fn refresh(&self, id: &str, tokens: &Reply) -> Reply {
        self.token(id, &[("grant_type", "refresh_token"), ("refresh_token", tokens.refresh_token())]).await
    }

    pub async fn token(&self, id: &str, params: &[(&str, &str)]) -> Reply {
        self.post("/oauth/token", id, params).await
    }

    pub async fn post(&self, route: &str, id: &str, params: &[(&str, &str)]) -> Reply {
        let request = self.server.http.post(format!("{}{route}", self.server.url));
        Reply::to(request.form(&[params, &[("client_id", id)]].concat())).await
    }
}
