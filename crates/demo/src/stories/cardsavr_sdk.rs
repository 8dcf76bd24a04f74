//! Speaks as the vendor's SDK does. The system has no refresh tokens, so our client has no part in it.

use anyhow::{Context, Result, anyhow};
use aws_lc_rs::agreement::{self, ECDH_P256, PrivateKey, UnparsedPublicKey};
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, from_any_base64};
use tokenwheel_profiles::CardSavrKey as Key;
use tokenwheel_server::Clock;

use crate::actors::send;
use crate::stage::{Stage, text};

pub const APP: &str = "cards";

pub enum Proof<'a> {
    Password,
    Grant(&'a str),
}

pub struct Session<'a> {
    stage: &'a Stage,
    actor: &'a str,
    key: Key,
    token: String,
}

impl<'a> Session<'a> {
    /// `None` if the server refuses.
    pub async fn log_in(
        stage: &'a Stage,
        actor: &'a str,
        integrator_key: &str,
        username: &str,
        proof: Proof<'_>,
    ) -> Result<Option<Self>> {
        let key = Key::from_base64(integrator_key).context("the integrator key is not base64 of 32 bytes")?;
        let ours = PrivateKey::generate(&ECDH_P256)?;
        let mut body = json!({"username": username, "client_public_key": base64(ours.compute_public_key()?)});
        match proof {
            Proof::Password => body["password_proof"] = Key::of_password(username, &stage.password).sign(&key.0).into(),
            Proof::Grant(grant) => body["userCredentialGrant"] = grant.into(),
        }
        let before_login = Self { stage, actor, key, token: "null".to_owned() };
        let answer = before_login.call("POST", "/session/login", &body).await?;
        let Some(theirs) = answer["server_public_key"].as_str().and_then(from_any_base64) else { return Ok(None) };
        let theirs = UnparsedPublicKey::new(&ECDH_P256, theirs);
        let key = agreement::agree(&ours, theirs, anyhow!("the server's key is not a point"), |secret| {
            Ok(Key(secret.to_vec().into()))
        })?;
        Ok(Some(Self { key, token: text(&answer, "session_token")?.to_owned(), ..before_login }))
    }

    /// The decrypted answer, or null for a refusal. A null body is not sent.
    pub async fn call(&self, method: &str, path: &str, body: &Value) -> Result<Value> {
        let body = if body.is_null() { String::new() } else { self.key.seal(body)?.to_string() };
        let (authorization, nonce) = (format!("SWCH-HMAC-SHA256 Credentials={APP}"), self.stage.clock.now().millis());
        let request = self
            .stage
            .by(self.actor, method.parse()?, &self.stage.at(path))
            .header("x-cardsavr-signature", self.key.sign(format!("{path}{authorization}{nonce}{body}").as_bytes()))
            .header("x-cardsavr-authorization", authorization)
            .header("x-cardsavr-nonce", nonce)
            .header("x-cardsavr-session-jwt", &self.token);
        let envelope = send(request.body(body)).await?;
        Ok(self.key.open(envelope.to_string().as_bytes()).into())
    }
}
