//! A custodian's API, guarded by the verifier. `docs/systems/metamask.md` shows how to run it.

mod api;

use std::env;

use anyhow::{Context, Result};
use aws_lc_rs::signature::Ed25519KeyPair;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokenwheel_verifier::Verifier;
use tokio::net::TcpListener;
use tower::ServiceExt;

#[tokio::main]
async fn main() -> Result<()> {
    let setting = |name: &str| env::var(name).with_context(|| format!("set {name}"));
    let issuer = setting("CUSTODIAN_ISSUER")?;
    let verifier = Verifier::builder(&issuer, &issuer)
        .credentials(setting("CUSTODIAN_CLIENT_ID")?, setting("CUSTODIAN_CLIENT_SECRET")?)
        .build()
        .await?;
    let routes = api::routes(api::Custodian {
        verifier,
        accounts: serde_json::from_str(include_str!("../accounts.json"))?,
        signer: Ed25519KeyPair::generate()?,
    });

    let address = env::var("CUSTODIAN_LISTEN").unwrap_or_else(|_| "127.0.0.1:3330".to_owned());
    let listener = TcpListener::bind(&address).await.with_context(|| format!("cannot listen on {address}"))?;
    println!("listening on http://{}", listener.local_addr()?);
    loop {
        let (stream, _) = listener.accept().await?;
        let routes = routes.clone();
        let service = service_fn(move |request| routes.clone().oneshot(request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
