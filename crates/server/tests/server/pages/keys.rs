//! A client's key pair, and the JWTs that it signs.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::id::random_id;
use tokenwheel_testkit::{Reply, TestClient, TestServer};

pub struct Key(EcdsaKeyPair);

impl Key {
    pub fn generate() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    pub fn jwk(&self) -> Value {
        let (x, y) = self.0.public_key().as_ref()[1..].split_at(32);
        json!({"kty": "EC", "crv": "P-256", "x": base64url(x), "y": base64url(y)})
    }

    pub fn thumbprint(&self) -> String {
        tokenwheel_jose::jwk::thumbprint(&self.jwk()).unwrap()
    }

    pub fn sign(&self, header: &Value, claims: &Value) -> String {
        let signed = format!("{}.{}", base64url(header.to_string()), base64url(claims.to_string()));
        format!("{signed}.{}", base64url(self.0.sign(&SystemRandom::new(), signed.as_bytes()).unwrap()))
    }

    pub fn proof_header(&self) -> Value {
        json!({"typ": "dpop+jwt", "alg": "ES256", "jwk": self.jwk()})
    }

    /// For a POST to `path`, with `changes` to its claims.
    pub fn proof(&self, server: &TestServer, path: &str, changes: Value) -> String {
        let (url, now) = (server.server.issuer().endpoint(path), server.clock.now().seconds());
        let claims = json!({"jti": random_id(), "htm": "POST", "htu": url, "iat": now});
        self.sign(&self.proof_header(), &with(claims, changes))
    }

    /// A form POST with a fresh proof.
    pub async fn post(&self, server: &TestServer, client: &TestClient, path: &str, params: &[(&str, &str)]) -> Reply {
        Reply::to(client.form(path, params).header("DPoP", self.proof(server, path, json!({})))).await
    }

    pub async fn refresh(&self, server: &TestServer, client: &TestClient, token: &str) -> Reply {
        self.post(server, client, "/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", token)]).await
    }
}

/// A null removes a member.
pub fn with(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}

pub fn claims_of(jwt: &str) -> Value {
    serde_json::from_slice(&from_base64url(jwt.split('.').nth(1).unwrap()).unwrap()).unwrap()
}
