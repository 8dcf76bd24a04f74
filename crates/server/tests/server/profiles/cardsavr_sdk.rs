//! Speaks CardSavr's protocol on the test's clock. The vendor's own SDK runs in `interop/`.

use aws_lc_rs::agreement::{self, ECDH_P256, PrivateKey, UnparsedPublicKey};
use aws_lc_rs::cipher::{
    AES_256, DecryptionContext, PaddedBlockDecryptingKey, PaddedBlockEncryptingKey, UnboundCipherKey,
};
use aws_lc_rs::{hmac, pbkdf2};
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, from_any_base64};
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::{Backend, Reply, TestServer};

pub const INTEGRATOR_KEY: [u8; 32] = *b"an integrator key of 32 bytes...";
pub const PASSWORD: &str = "pässword of an agent";

/// The client `app`, and the agents `root`, `bank`, `other-bank` and `front`. A test can name its own address.
pub async fn start(backend: Backend) -> TestServer {
    let server = TestServer::start_with(backend, |settings| {
        settings.handoff_domains = ["127.0.0.1", "other.example"].map(|name| url::Host::parse(name).unwrap()).into();
        settings.trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
    })
    .await;
    server.client(json!({"profile": "cardsavr", "client_id": "app", "integrator_key": base64(INTEGRATOR_KEY)})).await;
    for (name, role) in
        [("root", "admin"), ("bank", "customer_agent"), ("other-bank", "customer_agent"), ("front", "cardholder_agent")]
    {
        let agent = json!({"id": name, "username": name, "password": PASSWORD, "role": role});
        server.admin("POST", "/users", agent).await.ok();
    }
    server
}

pub fn password_key(username: &str, password: &str) -> [u8; 32] {
    let (salt, mut key) = (Digest::sha256(username.as_bytes()).0, [0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, 5000.try_into().unwrap(), &salt, password.as_bytes(), &mut key);
    key
}

#[track_caller]
pub fn assert_refused(reply: &Reply, status: u16, cause: &str) {
    let error = &reply.json["_errors"][0];
    assert_eq!(reply.status, status, "{}", reply.body);
    assert!(error["name"].is_string() && error["message"].as_str().unwrap().contains(cause), "{}", reply.body);
}

#[derive(Clone)]
pub struct Sdk<'a> {
    pub server: &'a TestServer,
    pub app: &'a str,
    pub key: Vec<u8>,
    pub token: String,
    pub headers: Vec<(&'static str, String)>,
    pub skew_millis: i64,
}

impl<'a> Sdk<'a> {
    pub fn new(server: &'a TestServer) -> Self {
        Self { server, app: "app", key: INTEGRATOR_KEY.into(), token: "null".into(), headers: vec![], skew_millis: 0 }
    }

    pub async fn of(server: &'a TestServer, username: &str) -> Self {
        Self::new(server).log_in(username, PASSWORD).await.map_err(|reply| reply.body).unwrap()
    }

    pub async fn log_in(&self, username: &str, password: &str) -> Result<Self, Box<Reply>> {
        self.log_in_by(username, "password_proof", &sign(&password_key(username, password), &self.key)).await
    }

    pub async fn log_in_with_grant(&self, username: &str, grant: &str) -> Result<Self, Box<Reply>> {
        self.log_in_by(username, "userCredentialGrant", grant).await
    }

    async fn log_in_by(&self, username: &str, field: &str, proof: &str) -> Result<Self, Box<Reply>> {
        let ours = PrivateKey::generate(&ECDH_P256).unwrap();
        let body = json!({"username": username, "client_public_key": base64(ours.compute_public_key().unwrap()), field: proof});
        let reply = self.call("POST", "/session/login", body).await;
        if reply.status != 200 {
            return Err(reply.into());
        }
        let theirs = UnparsedPublicKey::new(&ECDH_P256, from_any_base64(reply.text("server_public_key")).unwrap());
        let key = agreement::agree(&ours, theirs, (), |secret| Ok(secret.to_vec())).unwrap();
        Ok(Self { key, token: reply.text("session_token").into(), ..self.clone() })
    }

    pub async fn refused_login(&self, username: &str, password: &str) -> Reply {
        *self.log_in(username, password).await.err().unwrap()
    }

    pub fn with(&self, header: &'static str, value: &str) -> Self {
        let mut changed = self.clone();
        changed.headers.push((header, value.into()));
        changed
    }

    /// The reply's `json` is decrypted. A null body is not sent.
    pub async fn call(&self, method: &str, path: &str, body: Value) -> Reply {
        let body = if body.is_null() { String::new() } else { self.envelope(&body) };
        let mut reply = Reply::to(self.signed(method, path, &body)).await;
        if let Some((text, iv)) = reply.json["encrypted_body"].as_str().and_then(|sealed| sealed.split_once('$')) {
            let (mut text, iv) = (from_any_base64(text).unwrap(), from_any_base64(iv).unwrap());
            let iv = DecryptionContext::Iv128(<[u8; 16]>::try_from(iv).unwrap().into());
            let key = PaddedBlockDecryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &self.key).unwrap()).unwrap();
            reply.json = serde_json::from_slice(key.decrypt(&mut text, iv).unwrap()).unwrap();
        }
        reply
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.call("GET", path, Value::Null).await
    }

    /// The new cardholder's path and grant.
    pub async fn create(&self, cuid: &str) -> (String, String) {
        let created = self.call("POST", "/cardholders", json!({"cuid": cuid})).await.ok();
        (format!("/cardholders/{}", created.json["id"].as_u64().unwrap()), created.text("grant").into())
    }

    pub async fn authorize(&self, grant: &str) -> Reply {
        self.call("POST", "/cardholders/authorize", json!({"grant": grant})).await
    }

    pub fn envelope(&self, body: &Value) -> String {
        json!({"encrypted_body": self.encrypt(&body.to_string())}).to_string()
    }

    pub fn encrypt(&self, text: &str) -> String {
        let key = PaddedBlockEncryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &self.key).unwrap()).unwrap();
        let mut text = text.as_bytes().to_vec();
        let context = key.encrypt(&mut text).unwrap();
        format!("{}${}", base64(text), base64(<&[u8]>::try_from(&context).unwrap()))
    }

    pub fn signed(&self, method: &str, path: &str, body: &str) -> RequestBuilder {
        let authorization = format!("SWCH-HMAC-SHA256 Credentials={}", self.app);
        let nonce = self.server.clock.now().millis() + self.skew_millis;
        let request = self.server.request(method.parse().unwrap(), path).body(body.to_owned());
        let request = request
            .header("x-cardsavr-signature", sign(&self.key, format!("{path}{authorization}{nonce}{body}").as_bytes()))
            .header("x-cardsavr-authorization", authorization)
            .header("x-cardsavr-nonce", nonce)
            .header("x-cardsavr-session-jwt", &self.token);
        self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value))
    }
}

fn sign(key: &[u8], message: &[u8]) -> String {
    base64(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message))
}
