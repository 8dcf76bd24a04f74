//! An authenticator that can also misbehave. interop/passkeys.test.js uses Chromium's.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::id::random_id;
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::Page;

use crate::account::mailbox::ISSUER;

pub const PRESENT: u8 = 1;
pub const VERIFIED: u8 = 4;
const HOLDS_KEY: u8 = 64;

pub struct SecurityKey {
    id: String,
    pub key: Ed25519KeyPair,
    pub user_handle: Value,
    pub flags: u8,
    pub counter: u32,
    pub origin: &'static str,
}

impl SecurityKey {
    pub fn new() -> Self {
        let key = Ed25519KeyPair::generate().unwrap();
        Self { id: random_id(), key, user_handle: Value::Null, flags: PRESENT | VERIFIED, counter: 0, origin: ISSUER }
    }

    pub async fn add_on(&mut self, page: &Page) -> Page {
        passkey_form(page).form().fill("credential", &self.create(page)).press("Add a passkey").await
    }

    pub async fn use_on(&self, page: &Page) -> Page {
        passkey_form(page).form().fill("credential", &self.sign(page)).press("Use a passkey").await
    }

    /// WebAuthn §6.5, with no attestation. The bytes around the fields are CBOR.
    pub fn create(&mut self, page: &Page) -> String {
        self.user_handle = options(page)["user"]["id"].clone();
        let id_length = [0, u8::try_from(self.id.len()).unwrap()];
        let key = [b"\xa4\x01\x01\x03\x27\x20\x06\x21\x58\x20", self.key.public_key().as_ref()].concat();
        let data = [&self.authenticator_data(HOLDS_KEY), &[0; 16][..], &id_length, self.id.as_bytes(), &key].concat();
        let object =
            [&b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"[..], &[u8::try_from(data.len()).unwrap()], &data]
                .concat();
        self.credential(&json!({"clientDataJSON": base64url(self.client_data("create", page)), "attestationObject": base64url(object)}))
    }

    pub fn sign(&self, page: &Page) -> String {
        let (client_data, data) = (self.client_data("get", page), self.authenticator_data(0));
        let signature = self.key.sign(&[&data, &Digest::sha256(client_data.as_bytes()).0[..]].concat());
        self.credential(&json!({"clientDataJSON": base64url(client_data), "authenticatorData": base64url(data),
            "signature": base64url(signature), "userHandle": self.user_handle}))
    }

    fn client_data(&self, kind: &str, page: &Page) -> String {
        json!({"type": format!("webauthn.{kind}"), "challenge": options(page)["challenge"], "origin": self.origin})
            .to_string()
    }

    fn authenticator_data(&self, more_flags: u8) -> Vec<u8> {
        [&Digest::sha256(b"id.example").0[..], &[self.flags | more_flags], &self.counter.to_be_bytes()].concat()
    }

    fn credential(&self, response: &Value) -> String {
        json!({"id": base64url(&self.id), "type": "public-key", "response": response}).to_string()
    }
}

pub fn passkey_form(page: &Page) -> Page {
    page.part_with("data-passkey=")
}

fn options(page: &Page) -> Value {
    let text =
        page.body.split_once("data-passkey=\"").unwrap_or_else(|| panic!("{}", page.body)).1.split_once('"').unwrap().0;
    serde_json::from_str(&text.replace("&#34;", "\"")).unwrap()
}
