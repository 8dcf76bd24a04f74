//! Every setting, declared once. `layers` makes each a variable and a key in the file too.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum, value_parser};
use ipnet::IpNet;
use secrecy::ExposeSecret;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::check_page_url;
use tokenwheel_core::keys::SigningAlgorithm;
use tokenwheel_core::registration::RegistrationPolicy;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_server::{Issuer, Sender, Settings, SmtpServer, TlsFiles};
use url::Url;

use crate::duration;
use crate::failure::usage;
use crate::input::Secret;

/// No field has a clap default, which would overrule the variable and the file.
#[derive(Args, Default)]
pub struct Options {
    /// Address and port to listen on [default: 127.0.0.1:8700]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: Option<SocketAddr>,
    /// Move the admin API, the operators' console and the metrics to a listener of their own
    #[arg(long, value_name = "ADDR", value_parser = address)]
    admin_listen: Option<SocketAddr>,
    /// The URL at which clients reach this server [default: the listen address, if it is loopback]
    #[arg(long, value_name = "URL")]
    issuer: Option<Issuer>,
    /// Folder for the SQLite file and generated secrets [default: ./tokenwheel-data]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// A postgres:// URL, to use PostgreSQL in place of SQLite
    #[arg(long, value_name = "URL")]
    pub database: Option<String>,
    /// PEM certificate chain, to serve HTTPS
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// PEM private key of the certificate
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// How long browsers keep to HTTPS for an https issuer's host; 0 sends no header [default: 365d]
    #[arg(long, value_name = "DURATION", value_parser = duration::seconds)]
    hsts_max_age: Option<u32>,
    /// The environment whose app keys are accepted [default: production]
    #[arg(long, value_name = "NAME", value_parser = environment)]
    environment: Option<String>,
    /// The header that carries app keys [default: X-App-Key]
    #[arg(long, value_name = "NAME")]
    app_key_header: Option<reqwest::header::HeaderName>,
    /// Your own login page, in place of the built-in one
    #[arg(long, value_name = "URL", value_parser = login_url)]
    login_url: Option<Url>,
    /// Let visitors create their own accounts [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    allow_sign_up: Option<bool>,
    /// Domains on which hand-off grants work, separated by commas [default: the issuer's host]
    #[arg(long, value_name = "DOMAINS", value_delimiter = ',', value_parser = domain)]
    handoff_domains: Vec<url::Host>,
    /// Keep operators out of the console until they turn on TOTP [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    require_operator_totp: Option<bool>,
    /// The sender of mail, which goes to the server in TOKENWHEEL_SMTP_URL. Without that, the address to ask for help
    #[arg(long, value_name = "ADDRESS")]
    mail_from: Option<Sender>,
    /// Addresses or networks whose X-Forwarded-For is believed, separated by commas
    #[arg(long, value_name = "NETWORKS", value_delimiter = ',', value_parser = network)]
    trusted_proxies: Vec<IpNet>,
    /// Let anybody register a client, as MCP clients do [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    allow_dynamic_registration: Option<bool>,
    /// Accept the URL of a client ID metadata document as a client_id [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    allow_client_id_documents: Option<bool>,
    /// The scopes that clients of those two kinds may hold, separated by commas
    #[arg(long, value_name = "SCOPES", value_delimiter = ',', value_parser = ScopeSet::parse)]
    registration_scopes: Vec<ScopeSet>,
    /// The resources that they may get tokens for, separated by commas [default: the issuer]
    #[arg(long, value_name = "URLS", value_delimiter = ',', value_parser = resource)]
    registration_resources: Vec<String>,
    /// What their access tokens are signed with: ES256, RS256 or EdDSA [default: ES256]
    #[arg(long, value_name = "ALG", value_parser = signing_algorithm)]
    registration_access_token_alg: Option<SigningAlgorithm>,
    /// How many of them there may be [default: 10000]
    #[arg(long, value_name = "COUNT", value_parser = count)]
    registration_limit: Option<u32>,
    /// Private addresses or networks from which clients' URLs may be fetched, separated by commas
    #[arg(long, value_name = "NETWORKS", value_delimiter = ',', value_parser = network)]
    fetch_networks: Vec<IpNet>,
    /// PEM authorities to trust for clients' and providers' URLs and the mail server, besides the system's
    #[arg(long, value_name = "FILE")]
    fetch_ca_file: Option<PathBuf>,
    /// How long a signing key signs before a new one takes over; 0 for never [default: 90d]
    #[arg(long, value_name = "DURATION", value_parser = rotation_period)]
    signing_key_rotation: Option<u32>,
    /// How long an ended session can still be looked up [default: 30d]
    #[arg(long, value_name = "DURATION", value_parser = duration::seconds)]
    session_retention: Option<u32>,
    /// How long the audit log keeps an entry [default: 365d]
    #[arg(long, value_name = "DURATION", value_parser = duration::seconds)]
    audit_retention: Option<u32>,
    /// How long a connection may take to send its next request [default: 20s]
    #[arg(long, value_name = "DURATION", value_parser = duration::within(1..=86_400))]
    idle_timeout: Option<u64>,
    /// How long a TLS handshake or a request body may take [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = duration::within(1..=86_400))]
    read_timeout: Option<u64>,
    /// How many token requests may be under way before more get 503 [default: 1024]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    max_requests: Option<u32>,
    /// How long to go on serving after SIGTERM, with /health/ready failing [default: 0]
    #[arg(long, value_name = "DURATION", value_parser = duration::within(0..=3600))]
    shutdown_delay: Option<u64>,
    /// How much to log on standard error [default: info]
    #[arg(long, value_name = "LEVEL", ignore_case = true)]
    pub log_level: Option<LogLevel>,
    /// How to write the log [default: text]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl Options {
    pub fn settings(&self) -> Result<Settings> {
        let defaults = Settings::default();
        let tls = match (self.tls_cert.clone(), self.tls_key.clone()) {
            (Some(cert), Some(key)) => Some(TlsFiles { cert, key }),
            (None, None) => None,
            _ => return Err(usage("--tls-cert and --tls-key go together: give both or neither")),
        };
        Ok(Settings {
            listen: self.listen.unwrap_or(defaults.listen),
            admin_listen: self.admin_listen,
            issuer: self.issuer.clone(),
            tls,
            hsts_max_age: self.hsts_max_age.unwrap_or(defaults.hsts_max_age),
            environment: self.environment.clone().unwrap_or(defaults.environment),
            app_key_header: self.app_key_header.clone().unwrap_or(defaults.app_key_header),
            login_url: self.login_url.clone(),
            allow_sign_up: self.allow_sign_up.unwrap_or(defaults.allow_sign_up),
            handoff_domains: self.handoff_domains.clone(),
            require_operator_totp: self.require_operator_totp.unwrap_or(defaults.require_operator_totp),
            smtp: self.smtp()?,
            mail_from: self.mail_from.clone(),
            trusted_proxies: self.trusted_proxies.clone(),
            registration: self.registration(&defaults.registration)?,
            fetch_networks: self.fetch_networks.clone(),
            fetch_ca_file: self.fetch_ca_file.clone(),
            signing_key_rotation: self
                .signing_key_rotation
                .or(defaults.signing_key_rotation)
                .filter(|seconds| *seconds > 0),
            session_retention: self.session_retention.unwrap_or(defaults.session_retention),
            audit_retention: self.audit_retention.unwrap_or(defaults.audit_retention),
            idle_timeout: self.idle_timeout.map_or(defaults.idle_timeout, Duration::from_secs),
            read_timeout: self.read_timeout.map_or(defaults.read_timeout, Duration::from_secs),
            max_requests: self.max_requests.unwrap_or(defaults.max_requests),
            shutdown_delay: self.shutdown_delay.map_or(defaults.shutdown_delay, Duration::from_secs),
        })
    }

    /// It has no flag, because it holds a password.
    fn smtp(&self) -> Result<Option<SmtpServer>> {
        let Some(Secret { text, source }) = Secret::from_environment("TOKENWHEEL_SMTP_URL")? else { return Ok(None) };
        let server = text.expose_secret().parse().map_err(|cause| usage(format!("{source} is not valid: {cause}")))?;
        if self.mail_from.is_none() {
            return Err(usage("TOKENWHEEL_SMTP_URL is set, so --mail-from must give the sender's address"));
        }
        Ok(Some(server))
    }

    fn registration(&self, defaults: &RegistrationPolicy) -> Result<RegistrationPolicy> {
        let scopes = ScopeSet::from_names(self.registration_scopes.iter().flat_map(ScopeSet::iter));
        if self.registration_resources.len() > 20 {
            return Err(usage("--registration-resources takes at most 20 URLs"));
        }
        Ok(RegistrationPolicy {
            dynamic: self.allow_dynamic_registration.unwrap_or_default(),
            documents: self.allow_client_id_documents.unwrap_or_default(),
            scopes: scopes.map_err(|cause| usage(format!("--registration-scopes: {cause}")))?,
            resources: self.registration_resources.clone(),
            access_token_alg: self.registration_access_token_alg.unwrap_or(defaults.access_token_alg),
            limit: self.registration_limit.unwrap_or(defaults.limit),
        })
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.strip_prefix("localhost:").map_or(text.to_owned(), |port| format!("127.0.0.1:{port}"));
    text.parse().map_err(|_| "give an IP address and a port, such as 127.0.0.1:8700 or [::]:8700")
}

fn domain(text: &str) -> Result<url::Host, &'static str> {
    let host = url::Host::parse(text.trim()).ok().filter(|_| !text.contains('*'));
    host.ok_or("give a host name with no scheme, port or wildcard, such as id.bank.example")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let parsed = text.parse().or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from));
    parsed.map_err(|_| "give an IP address or a network, such as 10.0.0.0/8")
}

fn signing_algorithm(text: &str) -> Result<SigningAlgorithm, &'static str> {
    let is_named = |algorithm: &SigningAlgorithm| <&str>::from(algorithm).eq_ignore_ascii_case(text);
    SigningAlgorithm::ALL.into_iter().find(is_named).ok_or("give ES256, RS256 or EdDSA")
}

/// RFC 8707 §2.
fn resource(text: &str) -> Result<String, Invalid> {
    let text = text.trim();
    let is_absolute = Url::parse(text).is_ok_and(|url| url.fragment().is_none()) && !text.contains(' ');
    Invalid::unless(is_absolute, "give an absolute URL with no fragment, such as https://api.example.com/mcp")?;
    Invalid::check_text("a resource", text, 500).map(|()| text.to_owned())
}

fn count(text: &str) -> Result<u32, &'static str> {
    text.parse().ok().filter(|count| *count > 0).ok_or("give a whole number, 1 or more")
}

fn rotation_period(text: &str) -> Result<u32, &'static str> {
    let seconds = Some(duration::seconds(text)?).filter(|seconds| *seconds == 0 || *seconds >= 86_400);
    seconds.ok_or("give at least 86400 seconds, which is 1d, or 0 for never")
}

fn environment(text: &str) -> Result<String, Invalid> {
    Invalid::check_id("the environment", text).map(|()| text.to_owned())
}

fn login_url(text: &str) -> Result<Url, Invalid> {
    check_page_url("the login URL", text)
}
