//! DPoP against scripted servers: what each proof says, and what is done when one is refused.

use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};
use tokenwheel_client::reqwest::Method;
use tokenwheel_client::{Logout, Profile};

use crate::host::{Host, refreshed, token};
use crate::mock::{Answer, Mock, Seen, json, raw, redirect};

/// The claims of a proof whose signature holds, and its key's thumbprint as `jkt`.
pub fn read_proof(proof: &str) -> Value {
    let parts: Vec<_> = proof.split('.').map(|part| BASE64.decode(part).unwrap()).collect();
    let [header, mut claims] = [0, 1].map(|n| serde_json::from_slice::<Value>(&parts[n]).unwrap());
    assert_eq!([&header["typ"], &header["alg"]], ["dpop+jwt", "ES256"]);
    let [x, y] = ["x", "y"].map(|name| header["jwk"][name].as_str().unwrap());
    let point = [vec![4], BASE64.decode(x).unwrap(), BASE64.decode(y).unwrap()].concat();
    let signed = proof.rsplit_once('.').unwrap().0;
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(signed.as_bytes(), &parts[2]).unwrap();
    let jwk = format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#);
    assert_eq!(parts[0], format!(r#"{{"typ":"dpop+jwt","alg":"ES256","jwk":{jwk}}}"#).as_bytes());
    claims["jkt"] = hash(&jwk).into();
    claims
}

pub fn proof(seen: &Seen) -> Value {
    read_proof(&seen.headers["dpop"])
}

fn hash(text: &str) -> String {
    BASE64.encode(digest(&SHA256, text.as_bytes()))
}

fn distinct(server: &Mock, claim: &str) -> usize {
    server.seen().iter().map(|seen| proof(seen)[claim].to_string()).collect::<HashSet<_>>().len()
}

fn bound(n: u32) -> Answer {
    json(200, json!({"access_token": format!("A{n}"), "refresh_token": format!("R{n}"), "token_type": "DPoP"}))
}

fn wants_nonce(status: u16, nonce: &str) -> Answer {
    let headers = [&format!("DPoP-Nonce: {nonce}"), r#"WWW-Authenticate: DPoP error="use_dpop_nonce""#];
    raw(status, &headers, r#"{"error": "use_dpop_nonce"}"#)
}

#[tokio::test]
async fn a_nonce_costs_one_retry_with_the_same_attempt_key_and_never_the_session() {
    let server = Mock::start(|_| bound(2)).await;
    // Under this profile any other 401 would end the session.
    let (host, client) = Host::with(server.provider().profile(Profile::Omc).dpop()).await;
    server.next([wants_nonce(401, "one"), wants_nonce(401, "two")]);
    assert_eq!(token(&client).await, "Temporary");
    server.next([json(401, json!({"error": "invalid_dpop_proof"}))]);
    assert_eq!(token(&client).await, "Refused");
    server.next([wants_nonce(400, "three")]);
    assert_eq!(token(&client).await, "A2");
    let keys: HashSet<_> = server.seen().iter().map(|seen| seen.headers["refresh-attempt-key"].clone()).collect();
    assert_eq!((keys.len(), host.log().len()), (1, 0));

    assert_eq!(refreshed(&client).await, "A2");
    assert!(matches!(host.start().await.account("me").logout().await.unwrap(), Logout::Revoked));
    let nonces: Value = server.seen().iter().map(|seen| proof(seen)["nonce"].clone()).collect();
    assert_eq!(nonces, json!([null, "one", "two", null, "three", "three", null]));
    assert_eq!([distinct(&server, "jti"), distinct(&server, "jkt")], [7, 1]);
    let last = proof(&server.last());
    assert_eq!(json!([last["htm"], last["htu"], last["ath"]]), json!(["POST", server.at("/revoke"), null]));
}

#[tokio::test]
async fn a_wrong_clock_on_either_side_logs_nobody_out() {
    const RIGHT: u64 = 1_800_000_000;
    let refusal = |code: &str, time| {
        let date = httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(time));
        raw(400, &[&format!("Date: {date}")], json!({"error": code}).to_string())
    };
    let server =
        Mock::start(move |seen| if proof(seen)["iat"] == RIGHT { bound(2) } else { refusal("invalid_grant", RIGHT) })
            .await;
    let (host, client) = Host::with(server.provider().dpop()).await;
    host.set_clock_by(-7200);
    assert_eq!((token(&client).await.as_str(), server.seen().len()), ("A2", 2));

    // Another process starts from what worked.
    let headers =
        host.start().await.account("me").headers(&Method::PUT, "https://api.example/a?b", Some("n")).await.unwrap();
    let claims = read_proof(headers["dpop"].to_str().unwrap());
    assert_eq!(headers["authorization"], "DPoP A2");
    assert_eq!(
        json!([claims["iat"], claims["htm"], claims["htu"], claims["nonce"], claims["ath"]]),
        json!([RIGHT, "PUT", "https://api.example/a", "n", hash("A2")])
    );
    host.set_clock_by(7200);
    assert_eq!(refreshed(&client).await, "A2");

    // A proxy's wrong `Date` is believed only until it has failed.
    server.next([0; 3].map(|_| refusal("invalid_dpop_proof", RIGHT + 900)));
    assert_eq!([refreshed(&client).await, refreshed(&client).await], ["Refused", "A2"]);
    server.next([refusal("invalid_grant", RIGHT)]);
    assert_eq!(refreshed(&client).await, "SessionEnded");
}

#[tokio::test]
async fn each_call_gets_its_own_proof_and_a_stranger_gets_none() {
    let (server, stranger) = (Mock::start(|_| bound(2)).await, Mock::start(|_| raw(200, &[], "")).await);
    let api = Mock::start(|_| raw(200, &["DPoP-Nonce: next"], "")).await;
    let (_host, client) = Host::with(server.provider().dpop()).await;
    let http = client.api([&api.url]).unwrap().authenticated("me").unwrap();
    let call = async || http.post(api.at("/pay?sum=1")).body("x").send().await.unwrap().status();

    server.next([wants_nonce(400, "server's"), bound(1)]);
    api.next([wants_nonce(401, "api's"), raw(401, &[], ""), redirect(303, "/receipt")]);
    assert_eq!(call().await, 200);
    let told = |seen: &Seen| {
        let claims = proof(seen);
        assert_eq!(claims["ath"], hash(seen.headers["authorization"].strip_prefix("DPoP ").unwrap()));
        json!([seen.headers["authorization"], claims["htm"], claims["htu"], claims["nonce"]])
    };
    let expected = json!([
        ["DPoP A1", "POST", api.at("/pay"), null],
        ["DPoP A1", "POST", api.at("/pay"), "api's"],
        ["DPoP A2", "POST", api.at("/pay"), "api's"],
        ["DPoP A2", "GET", api.at("/receipt"), "api's"],
    ]);
    assert_eq!((api.seen().iter().map(told).collect::<Value>(), distinct(&api, "jti")), (expected, 4));

    api.next([wants_nonce(401, "a"), wants_nonce(401, "b")]);
    assert_eq!(call().await, 401);
    assert_eq!((&proof(&api.seen()[4])["nonce"], server.seen().len()), (&json!("next"), 3));

    api.next([redirect(307, &stranger.url)]);
    stranger.next([redirect(307, &api.at("/back"))]);
    assert_eq!(call().await, 200);
    for seen in [stranger.last(), api.last()] {
        assert_eq!([seen.header("authorization"), seen.header("dpop")], [None, None]);
    }

    // RFC 9449 §5: the server may bind the refresh token alone.
    server.next([json(200, json!({"access_token": "plain", "token_type": "Bearer"}))]);
    refreshed(&client).await;
    call().await;
    assert_eq!([api.last().header("authorization"), api.last().header("dpop")], [Some("Bearer plain"), None]);
}

#[tokio::test]
async fn a_key_belongs_to_one_grant_and_stays_with_it() {
    let server = Mock::start(|_| bound(2)).await;
    let (_host, client) = Host::with(server.provider().dpop()).await;
    token(&client).await;
    for (name, refresh_token, keys) in [("same", "R1", 1), ("other", "S1", 2)] {
        client.account(name).add_refresh_token(server.provider().dpop(), refresh_token).await.unwrap();
        client.account(name).refresh().await.unwrap();
        assert_eq!(distinct(&server, "jkt"), keys);
    }
}
