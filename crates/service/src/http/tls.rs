//! Loads the certificate and its key.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::settings::TlsFiles;

pub fn load_tls(files: &TlsFiles) -> Result<TlsAcceptor, String> {
    let (cert, key) = (files.cert.display(), files.key.display());
    let read = |path: &std::path::Path| {
        let pem = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Ok::<_, String>(pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&pem).to_vec())
    };
    let chain: Vec<CertificateDer<'_>> = CertificateDer::pem_slice_iter(&read(&files.cert)?)
        .collect::<Result<_, _>>()
        .ok()
        .filter(|chain: &Vec<_>| !chain.is_empty())
        .ok_or_else(|| format!("{cert} holds no PEM certificate"))?;
    let private_key = PrivateKeyDer::from_pem_slice(&read(&files.key)?)
        .map_err(|_| format!("{key} holds no unencrypted PEM private key"))?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private_key))
        .map_err(|error| format!("cannot use the key in {key} with the certificate in {cert}: {error}"))?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(TlsAcceptor::from(Arc::new(config)))
}
