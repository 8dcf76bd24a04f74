//! A caller's DPoP key.

use anyhow::Result;
use serde_json::json;
use tokenwheel_jose::{KeyKind, KeyPair, dpop};

use crate::server::Server;

pub struct Prover {
    key: KeyPair,
    url: String,
}

impl Prover {
    pub fn new(server: &Server) -> Result<Self> {
        let key = KeyPair::from_pkcs8(KeyKind::Es256, &KeyPair::generate_pkcs8(KeyKind::Es256)?)?;
        Ok(Self { key, url: format!("http://{}/oauth/token", server.address) })
    }

    /// A new proof, as a request header.
    pub fn header(&self) -> Result<String> {
        let now = std::time::UNIX_EPOCH.elapsed()?.as_secs();
        let claims =
            json!({"jti": format!("{:x}", rand::random::<u128>()), "htm": "POST", "htu": self.url, "iat": now});
        Ok(format!("DPoP: {}\r\n", dpop::sign(&self.key, claims.to_string().as_bytes())?))
    }
}
