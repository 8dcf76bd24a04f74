//! What the server is started with.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use axum::http::HeaderName;
use ipnet::IpNet;
use secrecy::SecretString;
use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::registration::RegistrationPolicy;
use tokenwheel_store::Database;
use url::Url;

use crate::Issuer;
use crate::mail::{Sender, SmtpServer};

#[derive(Clone, Debug)]
pub struct Config {
    pub database: Database,
    pub master_key: MasterKey,
    pub admin_token: SecretString,
    pub settings: Settings,
}

/// Everything that has a default.
#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: SocketAddr,
    /// Moves the admin API and the metrics to a listener of their own.
    pub admin_listen: Option<SocketAddr>,
    /// `None` means the listen address, which must then be on loopback.
    pub issuer: Option<Issuer>,
    pub tls: Option<TlsFiles>,
    /// Seconds for which browsers keep to HTTPS for the host of an https issuer. 0 sends no such header.
    pub hsts_max_age: u32,
    /// The environment whose app keys are accepted.
    pub environment: String,
    pub app_key_header: HeaderName,
    /// The host's own login page, for clients that do not name one.
    pub login_url: Option<Url>,
    pub allow_sign_up: bool,
    /// The domains on which hand-off grants are issued and used. Empty means the issuer's host.
    pub handoff_domains: Vec<url::Host>,
    /// Keeps operators out of the console until they have TOTP.
    pub require_operator_totp: bool,
    /// Without it, no mail is sent.
    pub smtp: Option<SmtpServer>,
    /// The sender of mail. Without `smtp`, the pages name it as the one to ask for help.
    pub mail_from: Option<Sender>,
    /// Peers whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Whether clients may introduce themselves, and what they may then have.
    pub registration: RegistrationPolicy,
    /// Networks that are not public, from which a URL that a client supplied may be fetched all the same.
    pub fetch_networks: Vec<IpNet>,
    /// Certificate authorities that such a fetch trusts, besides the system's.
    pub fetch_ca_file: Option<PathBuf>,
    /// Seconds for which a signing key signs. `None` leaves rotation to the operator.
    pub signing_key_rotation: Option<u32>,
    /// Seconds for which an ended session can still be looked up.
    pub session_retention: u32,
    /// Seconds for which the audit log keeps an entry.
    pub audit_retention: u32,
    /// How long a connection may take to send its next request head.
    pub idle_timeout: Duration,
    /// How long a TLS handshake or a request body may take.
    pub read_timeout: Duration,
    /// How many requests to the token endpoints may be under way. Other routes get a quarter of it.
    pub max_requests: u32,
    /// How long a shutdown goes on serving, so that a load balancer can notice it.
    pub shutdown_delay: Duration,
}

#[derive(Clone, Debug)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8700).into(),
            admin_listen: None,
            issuer: None,
            tls: None,
            hsts_max_age: 365 * 24 * 60 * 60,
            environment: "production".to_owned(),
            app_key_header: HeaderName::from_static("x-app-key"),
            login_url: None,
            allow_sign_up: false,
            handoff_domains: Vec::new(),
            require_operator_totp: false,
            smtp: None,
            mail_from: None,
            trusted_proxies: Vec::new(),
            registration: RegistrationPolicy::default(),
            fetch_networks: Vec::new(),
            fetch_ca_file: None,
            signing_key_rotation: Some(90 * 24 * 60 * 60),
            session_retention: 30 * 24 * 60 * 60,
            audit_retention: 365 * 24 * 60 * 60,
            idle_timeout: Duration::from_secs(20),
            read_timeout: Duration::from_secs(10),
            max_requests: 1024,
            shutdown_delay: Duration::ZERO,
        }
    }
}
