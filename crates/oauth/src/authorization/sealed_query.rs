//! A request's query, as a ticket stores it. It may hold an ID token or a `request_uri`.

use serde::{Deserialize, Serialize};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::keys::Keyring;
use tokenwheel_store::StoreError;

const PURPOSE: &str = "stored query";

#[derive(Serialize, Deserialize)]
pub struct SealedQuery(String);

impl SealedQuery {
    pub fn new(keys: &Keyring, query: &str) -> Result<Self, StoreError> {
        Ok(Self(base64url(keys.seal(PURPOSE, query.as_bytes())?)))
    }

    pub fn open(&self, keys: &Keyring) -> Option<String> {
        String::from_utf8(keys.open(PURPOSE, &from_base64url(&self.0)?)?.to_vec()).ok()
    }
}
