//! What can be known about the settings without starting.

use crate::config::Settings;
use crate::fetch::Fetcher;
use crate::http::load_tls;
use crate::server::StartError;

impl Settings {
    /// Reads the TLS files, and binds nothing.
    pub fn check(&self) -> Result<(), StartError> {
        if self.issuer.is_none() && !self.listen.ip().is_loopback() {
            return Err(StartError::IssuerRequired(self.listen));
        }
        self.tls.as_ref().map(load_tls).transpose().map_err(StartError::Tls)?;
        Fetcher::new(self).and(Fetcher::for_providers(self)).map(drop).map_err(StartError::Tls)
    }
}
