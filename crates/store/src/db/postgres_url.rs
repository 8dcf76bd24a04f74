//! Reads a `postgres://` URL, with libpq's TLS parameters.

use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::error::with_causes;

/// TLS is always verified, and is required unless the database is on this machine or the URL says
/// `sslmode=disable`.
pub(super) fn parse(url: &str) -> Result<(Config, MakeRustlsConnect), String> {
    let (mut config, tls) = split_tls_parameters(url)?;
    let use_tls = match tls.mode.as_deref() {
        None | Some("prefer" | "allow") => tls.root_file.is_some() || !config.get_hosts().iter().all(is_local),
        Some("disable") => false,
        Some("require" | "verify-ca" | "verify-full") => true,
        Some(_) => return Err("sslmode must be disable, require or verify-full".to_owned()),
    };
    config.ssl_mode(if use_tls { SslMode::Require } else { SslMode::Disable });
    config.connect_timeout(Duration::from_secs(5)).keepalives_idle(Duration::from_secs(30));
    if config.get_application_name().is_none() {
        config.application_name("tokenwheel");
    }

    let mut roots = rustls::RootCertStore::empty();
    if use_tls {
        roots.add_parsable_certificates(match tls.root_file.filter(|file| file != "system") {
            Some(file) => CertificateDer::pem_file_iter(&file)
                .and_then(Iterator::collect)
                .map_err(|error| format!("cannot read sslrootcert {file}: {error}"))?,
            None => rustls_native_certs::load_native_certs().certs,
        });
    }
    let client = rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok((config, MakeRustlsConnect::new(client)))
}

/// " at host/database", or nothing if the URL cannot be read.
pub(super) fn describe(url: &str) -> String {
    let Ok((config, _)) = split_tls_parameters(url) else { return String::new() };
    let host = match config.get_hosts().first() {
        Some(Host::Tcp(name)) => format!("{name}:{}", config.get_ports().first().unwrap_or(&5432)),
        _ => "a local socket".to_owned(),
    };
    format!(" at {host}/{}", config.get_dbname().unwrap_or_default())
}

#[derive(Default)]
struct TlsParameters {
    mode: Option<String>,
    root_file: Option<String>,
}

fn split_tls_parameters(url: &str) -> Result<(Config, TlsParameters), String> {
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err("it must start with postgres://".to_owned());
    }
    let (base, query) = url.rsplit_once('?').unwrap_or((url, ""));
    let mut tls = TlsParameters::default();
    let mut others = Vec::new();
    for pair in query.split('&') {
        match url::form_urlencoded::parse(pair.as_bytes()).next() {
            Some((name, value)) if name == "sslmode" => tls.mode = Some(value.into_owned()),
            Some((name, value)) if name == "sslrootcert" => tls.root_file = Some(value.into_owned()),
            Some(_) => others.push(pair),
            None => {}
        }
    }
    let config = format!("{base}?{}", others.join("&")).parse().map_err(|error| with_causes(&error))?;
    Ok((config, tls))
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback()),
        #[cfg(unix)]
        Host::Unix(_) => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_required_off_this_machine() {
        for (url, mode) in [
            ("postgres://u@127.0.0.1/db", SslMode::Disable),
            ("postgres://u@db.example/db", SslMode::Require),
            ("postgres://u@db.example/db?sslmode=prefer", SslMode::Require),
            ("postgres://u@db.example/db?sslmode=disable&connect_timeout=3", SslMode::Disable),
            ("postgresql://u@localhost/db?sslmode=verify-full", SslMode::Require),
        ] {
            assert_eq!(parse(url).unwrap().0.get_ssl_mode(), mode, "{url}");
        }
    }

    #[test]
    fn the_description_holds_no_password() {
        assert_eq!(describe("postgres://u:hunter2@db.example:6432/auth?password=hunter2"), " at db.example:6432/auth");
    }
}
