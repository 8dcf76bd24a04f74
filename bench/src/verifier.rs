//! The verifier, following a feed that has entries, against its signature check alone.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokenwheel_verifier::{Verifier, VerifyError};

use crate::http::{Connection, JSON};
use crate::server::Server;

const SECRET: &str = "a-secret-for-the-benchmark-0123456789abcdef";
const REVOKED_SESSIONS: usize = 1000;
const TOKENS: usize = 100;

pub async fn compare(server: &Server, length: Duration) -> Result<()> {
    let mut admin = server.admin().await?;
    let api = json!({"client_id": "api", "client_secret": SECRET, "name": "API", "resource_server": true});
    admin.post("/admin/v1/clients", JSON, api.to_string()).await?;
    let revoked = mint(&mut admin, "revoked", "ES256", REVOKED_SESSIONS).await?;
    admin.post("/admin/v1/revocations", JSON, json!({"client_id": "revoked"}).to_string()).await?;

    let issuer = format!("http://{}", server.address);
    let verifier = Verifier::builder(&issuer, &issuer).credentials("api", SECRET).build().await?;
    ensure!(verifier.verify(&revoked[0]).await.err() == Some(VerifyError::Revoked), "a revoked token passed");
    let jwks: Value = serde_json::from_slice(&admin.get("/oauth/jwks").await?)?;

    for algorithm in ["ES256", "RS256", "EdDSA"] {
        let tokens = mint(&mut admin, algorithm, algorithm, TOKENS).await?;
        let key = public_key(&jwks, algorithm)?;
        let signed = tokens.iter().map(|token| split(token)).collect::<Result<Vec<_>>>()?;
        // Short turns, so that both meet the same noise.
        let (mut bare, mut full) = (Vec::new(), Vec::new());
        let started = Instant::now();
        while started.elapsed() < length {
            let turn = Instant::now();
            for (message, signature) in &signed {
                ensure!(key.verify_sig(black_box(message), signature).is_ok(), "a signature is wrong");
            }
            bare.push(turn.elapsed());
            let turn = Instant::now();
            for token in &tokens {
                verifier.verify(black_box(token)).await?.require_scope("read")?;
            }
            full.push(turn.elapsed());
            // The feed is followed on this thread too.
            tokio::task::yield_now().await;
        }
        let (bare, full) = (microseconds_each(bare), microseconds_each(full));
        println!("{algorithm}: signature {bare:.1} µs, verifier {full:.1} µs ({:+.1}%)", (full / bare - 1.0) * 100.0);
    }
    Ok(())
}

/// Registers a client and gives access tokens of `count` sessions.
async fn mint(admin: &mut Connection, client_id: &str, algorithm: &str, count: usize) -> Result<Vec<String>> {
    let client = json!({"client_id": client_id, "name": "Benchmark", "scopes": ["read", "write"], "access_token_alg": algorithm});
    admin.post("/admin/v1/clients", JSON, client.to_string()).await?;
    let mut tokens = Vec::with_capacity(count);
    for user in 0..count {
        let session = json!({"client_id": client_id, "subject": format!("user-{user}"), "scope": "read write"});
        let answer: Value =
            serde_json::from_slice(&admin.post("/admin/v1/sessions", JSON, session.to_string()).await?)?;
        tokens.push(answer["access_token"].as_str().context("no access token")?.to_owned());
    }
    Ok(tokens)
}

fn public_key(jwks: &Value, algorithm: &str) -> Result<ParsedPublicKey> {
    let jwk = jwks["keys"].as_array().into_iter().flatten().find(|key| key["alg"] == algorithm).context("no key")?;
    let part = |name: &str| BASE64_URL_SAFE_NO_PAD.decode(jwk[name].as_str().unwrap_or_default());
    Ok(match algorithm {
        "ES256" => {
            ParsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, [vec![4], part("x")?, part("y")?].concat())?
        }
        "EdDSA" => ParsedPublicKey::new(&signature::ED25519, part("x")?)?,
        _ => RsaPublicKeyComponents { n: part("n")?, e: part("e")? }
            .to_parsed_public_key(&signature::RSA_PKCS1_2048_8192_SHA256)?,
    })
}

fn split(token: &str) -> Result<(&[u8], Vec<u8>)> {
    let (message, signature) = token.rsplit_once('.').context("not a JWT")?;
    Ok((message.as_bytes(), BASE64_URL_SAFE_NO_PAD.decode(signature)?))
}

/// In the median turn.
fn microseconds_each(mut turns: Vec<Duration>) -> f64 {
    crate::load::percentile(&mut turns, 50).as_secs_f64() * 1e6 / TOKENS as f64
}
