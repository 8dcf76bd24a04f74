//! An HTTPS site on loopback that gives one answer at every path. No test names any other host.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use tokenwheel_server::Settings;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::mcp::site::metadata;

pub struct DocumentHost {
    /// The document's URL.
    pub id: String,
    answer: Arc<Mutex<String>>,
    connections: Arc<AtomicUsize>,
    certificate: NamedTempFile,
}

impl DocumentHost {
    pub async fn start() -> Self {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
        let tls = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|tls| tls.with_no_client_auth().with_single_cert(vec![issued.cert.der().clone()], key.into()));
        let tls = TlsAcceptor::from(Arc::new(tls.unwrap()));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let host = Self {
            id: format!("https://{}/client.json", listener.local_addr().unwrap()),
            answer: Arc::default(),
            connections: Arc::default(),
            certificate: NamedTempFile::new().unwrap(),
        };
        std::fs::write(&host.certificate, issued.cert.pem()).unwrap();
        host.publish(json!({}));

        let (answer, connections) = (host.answer.clone(), host.connections.clone());
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                connections.fetch_add(1, Ordering::SeqCst);
                let (mut stream, mut request) = (BufReader::new(tls.accept(stream).await.unwrap()), String::new());
                while !request.ends_with("\r\n\r\n") && stream.read_line(&mut request).await.unwrap() > 0 {}
                let answer = answer.lock().clone();
                let _ = stream.write_all(answer.as_bytes()).await;
                let _ = stream.shutdown().await;
            }
        });
        host
    }

    pub fn allow(&self, settings: &mut Settings) {
        settings.registration.documents = true;
        settings.fetch_networks = vec!["127.0.0.1/32".parse().unwrap()];
        settings.fetch_ca_file = Some(self.certificate.path().to_owned());
    }

    pub fn document(&self, mut changes: Value) -> String {
        changes.as_object_mut().unwrap().entry("client_id").or_insert(json!(self.id));
        metadata(changes).to_string()
    }

    pub fn publish(&self, changes: Value) {
        self.answer_with("200 OK", &self.document(changes));
    }

    /// `head` is the status and any headers.
    pub fn answer_with(&self, head: &str, body: &str) {
        *self.answer.lock() = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    }

    pub fn fetches(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}
