//! An agent of the CardSavr profile. The envelope is the server's own, since it is not what is tested here.

#[allow(dead_code)]
#[path = "../../../../profiles/src/cardsavr/key.rs"]
mod key;

use aws_lc_rs::agreement::{self, ECDH_P256, PrivateKey, UnparsedPublicKey};
use aws_lc_rs::pbkdf2;
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, from_any_base64};
use tokenwheel_core::secret::{Digest, random_bytes};
use tokenwheel_server::{Clock, SystemClock};

use self::key::Key;
use super::run::Run;
use crate::harness::text;

pub async fn log_in_and_grant(run: &mut Run) {
    let (integrator_key, password) = (random_bytes(), "the password of an agent");
    let client =
        json!({"name": "Bank", "profile": "cardsavr", "client_id": "bank", "integrator_key": base64(integrator_key)});
    run.admin("POST", "/clients", client).await.ok();
    run.admin("POST", "/users", json!({"username": "agent", "password": password, "role": "admin"})).await.ok();

    let (salt, mut password_key) = (Digest::sha256(b"agent").0, [0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, 5000.try_into().unwrap(), &salt, password.as_bytes(), &mut password_key);
    let ours = PrivateKey::generate(&ECDH_P256).unwrap();
    let login = json!({
        "username": "agent",
        "client_public_key": base64(ours.compute_public_key().unwrap()),
        "password_proof": noted_key(run, &password_key).sign(&integrator_key),
    });
    let key = noted_key(run, &integrator_key);
    let session = call(run, &key, "null", "/session/login", login).await;

    let theirs = UnparsedPublicKey::new(&ECDH_P256, from_any_base64(text(&session, "server_public_key")).unwrap());
    let key = agreement::agree(&ours, theirs, (), |secret| Ok(noted_key(run, secret))).unwrap();
    let token = text(&session, "session_token");
    let cardholder = call(run, &key, token, "/cardholders", json!({"cuid": "customer"})).await;
    let handed = call(run, &key, token, "/cardholders/authorize", json!({"grant": cardholder["grant"]})).await;
    assert!(run.secrets.contains(text(&handed, "cardholder_safe_key")));
}

fn noted_key(run: &mut Run, bytes: &[u8]) -> Key {
    Key::from_base64(&run.note(base64(bytes))).unwrap()
}

async fn call(run: &mut Run, key: &Key, session_token: &str, path: &str, body: Value) -> Value {
    let (authorization, nonce) = ("SWCH-HMAC-SHA256 Credentials=bank", SystemClock.now().millis());
    let envelope = key.seal(&body).unwrap().to_string();
    let request = run
        .http
        .post(format!("{}{path}", run.url))
        .header("x-cardsavr-signature", key.sign(format!("{path}{authorization}{nonce}{envelope}").as_bytes()))
        .header("x-cardsavr-authorization", authorization)
        .header("x-cardsavr-nonce", nonce)
        .header("x-cardsavr-session-jwt", session_token);
    let answer = key.open(run.send(request.body(envelope)).await.ok().body.as_bytes()).unwrap().into();
    run.note_members(&body);
    run.note_members(&answer);
    answer
}
