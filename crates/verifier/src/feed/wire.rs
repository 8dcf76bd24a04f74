//! What the revocation feed sends. Unknown fields are ignored.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;

use crate::app_keys::AppKeys;

pub(super) const VERSION: u64 = 1;

#[derive(Deserialize)]
pub(super) struct Versioned {
    pub(super) version: u64,
}

#[derive(Deserialize)]
pub(super) struct Page {
    pub(super) now: f64,
    pub(super) cursor: String,
    pub(super) reset: bool,
    pub(super) more: bool,
    pub(super) keys: Vec<String>,
    pub(super) restricted_scopes: HashMap<String, Restriction>,
    #[serde(default)]
    pub(super) app_keys: AppKeys,
    pub(super) entries: Vec<Entry>,
}

#[derive(Deserialize)]
pub(super) struct Restriction {
    pub(super) privileged: bool,
    pub(super) user_kind: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Entry {
    pub(super) exp: f64,
    /// A verifier that does not know this entry's type may skip it.
    #[serde(default)]
    pub(super) optional: bool,
    /// `None` if it is not understood.
    #[serde(flatten)]
    pub(super) news: Option<News>,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum News {
    Session { id: String },
    Token { jti: String },
    Epoch { epoch: i64 },
    User(User),
    Client(Client),
    Scope { name: String },
    MaxAge { client_id: String },
}

#[derive(Deserialize)]
pub(super) struct User {
    pub(super) id: String,
    pub(super) disabled: bool,
    pub(super) kind: String,
    pub(super) permissions: Option<HashSet<String>>,
}

#[derive(Deserialize)]
pub(super) struct Client {
    pub(super) id: String,
    pub(super) disabled: bool,
    pub(super) allow_privileged: bool,
    pub(super) scopes: HashSet<String>,
}
