//! App keys, as the revocation feed lists them.

use std::collections::HashMap;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use http::HeaderMap;
use serde::Deserialize;

use crate::error::VerifyError;

#[derive(Default, Deserialize)]
pub(crate) struct AppKeys {
    header: String,
    clients: HashMap<String, App>,
}

#[derive(Deserialize)]
pub(crate) struct App {
    pub(crate) disabled: bool,
    require_app_key: bool,
    pub(crate) forbid_never_issued_tokens: bool,
    sha256: Vec<String>,
}

impl AppKeys {
    pub(crate) fn is_sent(&self, headers: &HeaderMap) -> bool {
        headers.contains_key(self.header.as_str())
    }

    pub(crate) fn is_required_by(&self, client_id: Option<&str>) -> bool {
        client_id.and_then(|id| self.clients.get(id)).is_some_and(|app| app.require_app_key)
    }

    /// The client whose key the request carries.
    pub(crate) fn holder(&self, headers: &HeaderMap) -> Result<(&str, &App), VerifyError> {
        let sent = headers.get(self.header.as_str()).ok_or(VerifyError::AppKey)?;
        let hash = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, sent.as_bytes()));
        let holder = self.clients.iter().find(|(_, app)| app.sha256.contains(&hash));
        holder.map(|(id, app)| (id.as_str(), app)).ok_or(VerifyError::AppKey)
    }
}
