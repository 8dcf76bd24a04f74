//! A stand-in for an upstream provider, on loopback, that says whatever the test tells it to.

use std::collections::HashMap;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use parking_lot::Mutex;
use reqwest::Url;
use serde_json::{Value, json};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::{Browser, ManualClock, Page};

use crate::flows::site::{Site, merged, with_query};

pub const CLIENT_ID: &str = "wheel";
pub const SECRET: &str = "s3cret: with+odd/characters";

pub type Fields = HashMap<String, String>;

#[derive(Default)]
pub struct Script {
    pub configuration: Value,
    jwks: Value,
    /// Answers for other paths. One that is a string is a redirect.
    pub pages: HashMap<String, Value>,
    /// The ID token for each code, and the request that it answers.
    codes: HashMap<String, (String, Fields)>,
    /// The last token request's `Authorization` header and form.
    pub exchange: (Option<String>, Fields),
}

type Shared = Arc<Mutex<Script>>;

pub struct Provider {
    pub issuer: String,
    pub script: Shared,
    pub key: EcdsaKeyPair,
    clock: ManualClock,
}

impl Provider {
    /// Starts it, and registers it under `id`, which is its name too.
    pub async fn start(site: &Site, id: &str, fields: Value) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (issuer, key) = (format!("http://{}", listener.local_addr().unwrap()), new_key());
        let (x, y) = key.public_key().as_ref()[1..].split_at(32);
        let script = Arc::new(Mutex::new(Script {
            configuration: json!({
                "issuer": issuer,
                "authorization_endpoint": format!("{issuer}/authorize?tenant=1"),
                "token_endpoint": format!("{issuer}/token"),
                "jwks_uri": format!("{issuer}/jwks"),
                "authorization_response_iss_parameter_supported": true,
            }),
            jwks: json!({"keys": [{"kty": "EC", "crv": "P-256", "kid": "one", "x": base64url(x), "y": base64url(y)}]}),
            ..Script::default()
        }));
        let routes = Router::new()
            .route(
                "/.well-known/openid-configuration",
                get(async |State(script): State<Shared>| as_page(script.lock().configuration.clone())),
            )
            .route("/jwks", get(async |State(script): State<Shared>| script.lock().jwks.to_string()))
            .route("/token", post(token))
            .route("/oauth/token", post(token))
            .route("/login/oauth/access_token", post(token))
            .fallback(page)
            .with_state(script.clone());
        tokio::spawn(async move { axum::serve(listener, routes).await });
        let usual = json!({"id": id, "name": id, "issuer": issuer, "client_id": CLIENT_ID, "client_secret": SECRET});
        let fields = serde_json::from_str(&fields.to_string().replace("ORIGIN", &issuer)).unwrap();
        site.server.admin("POST", "/providers", merged(usual, fields)).await.ok();
        Self { issuer, script, key, clock: site.server.clock.clone() }
    }

    /// Answers the redirect `away` with a valid ID token, apart from `changes`.
    pub async fn log_in(&self, browser: &Browser, away: &Page, changes: Value) -> Page {
        browser.open(&self.answer(away, &self.id_token(away, changes))).await
    }

    pub fn id_token(&self, away: &Page, changes: Value) -> String {
        sign(&self.key, &self.claims(away, changes))
    }

    pub fn claims(&self, away: &Page, changes: Value) -> Value {
        let now = self.clock.now().seconds();
        let valid = json!({
            "iss": self.issuer, "sub": "up-1", "aud": CLIENT_ID, "nonce": sent(away)["nonce"],
            "iat": now, "exp": now + 300, "auth_time": now,
        });
        merged(valid, changes)
    }

    /// The URL at which the browser comes back.
    pub fn answer(&self, away: &Page, id_token: &str) -> String {
        let (request, code) = (sent(away), tokenwheel_core::id::random_id());
        let answer = [("code", code.as_str()), ("state", &request["state"]), ("iss", &self.issuer)];
        let url = with_query(&request["redirect_uri"], &answer);
        self.script.lock().codes.insert(code, (id_token.to_owned(), request));
        url
    }
}

/// The parameters of a redirect to a provider.
#[track_caller]
pub fn sent(away: &Page) -> Fields {
    assert_eq!(away.status, 303, "{}", away.body);
    Url::parse(away.header("location")).unwrap().query_pairs().into_owned().collect()
}

pub fn new_key() -> EcdsaKeyPair {
    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap()
}

pub fn sign(key: &EcdsaKeyPair, claims: &Value) -> String {
    let signed = format!("{}.{}", base64url(r#"{"alg":"ES256","kid":"one"}"#), base64url(claims.to_string()));
    format!("{signed}.{}", base64url(key.sign(&SystemRandom::new(), signed.as_bytes()).unwrap()))
}

async fn page(State(script): State<Shared>, uri: Uri, headers: HeaderMap) -> Response {
    let is_allowed =
        uri.path().contains(".well-known") || headers.get("authorization").is_some_and(|sent| sent == "Bearer unused");
    let found = script.lock().pages.get(uri.path()).filter(|_| is_allowed).cloned();
    found.map_or_else(|| StatusCode::NOT_FOUND.into_response(), as_page)
}

fn as_page(content: Value) -> Response {
    match content {
        Value::String(location) => (StatusCode::MOVED_PERMANENTLY, [("location", location)]).into_response(),
        json => json.to_string().into_response(),
    }
}

async fn token(State(script): State<Shared>, headers: HeaderMap, body: String) -> Result<String, StatusCode> {
    let form: Fields = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
    let mut script = script.lock();
    script.exchange = (headers.get("authorization").map(|value| value.to_str().unwrap().to_owned()), form.clone());
    let (id_token, request) = script.codes.remove(&form["code"]).ok_or(StatusCode::BAD_REQUEST)?;
    let challenge = base64url(Digest::sha256(form["code_verifier"].as_bytes()).0);
    if challenge != request["code_challenge"] || form["redirect_uri"] != request["redirect_uri"] {
        return Err(StatusCode::BAD_REQUEST);
    }
    Ok(json!({"token_type": "Bearer", "access_token": "unused", "id_token": id_token}).to_string())
}
