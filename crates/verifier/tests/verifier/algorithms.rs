//! Signature algorithms that only other servers use.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, EcdsaKeyPair, KeyPair, RsaEncoding, RsaKeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::json;

use crate::mock::Mock;
use crate::world::{is_invalid, outcome};

fn encode(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn token(mock: &Mock, algorithm: &str, key_id: &str, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let usual = mock.token(&mock.key, json!({"alg": algorithm, "kid": key_id}), json!({}));
    let signed = usual.rsplit_once('.').unwrap().0;
    format!("{signed}.{}", encode(&sign(signed.as_bytes())))
}

#[tokio::test]
async fn es384_is_checked() {
    let mock = Mock::start(None).await;
    let [key, other] = [(); 2].map(|()| EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_FIXED_SIGNING).unwrap());
    let (x, y) = key.public_key().as_ref()[1..].split_at(48);
    let jwk = json!({"kty": "EC", "crv": "P-384", "kid": "k", "x": encode(x), "y": encode(y)});
    mock.answer("/keys", 200, json!({"keys": [jwk]}));
    let verifier = mock.verifier().await;
    let signed = |algorithm, key: &EcdsaKeyPair| {
        token(&mock, algorithm, "k", |text| key.sign(&SystemRandom::new(), text).unwrap().as_ref().to_vec())
    };
    assert_eq!(outcome(&verifier, &signed("ES384", &key)).await.as_deref(), Ok("read"));
    assert!(is_invalid(&verifier, &signed("ES384", &other)).await);
    assert!(is_invalid(&verifier, &signed("ES256", &key)).await);
}

#[tokio::test]
async fn ps256_is_checked_and_kept_apart_from_rs256() {
    let (mock, key) = (Mock::start(None).await, RsaKeyPair::generate(KeySize::Rsa2048).unwrap());
    let n = encode(key.public_key().modulus().big_endian_without_leading_zero());
    let any = json!({"kty": "RSA", "kid": "any", "n": n, "e": "AQAB"});
    let pss_only = json!({"kty": "RSA", "kid": "pss", "alg": "PS256", "n": n, "e": "AQAB"});
    mock.answer("/keys", 200, json!({"keys": [any, pss_only]}));
    let verifier = mock.verifier().await;
    let (pss, pkcs1): (&dyn RsaEncoding, &dyn RsaEncoding) = (&signature::RSA_PSS_SHA256, &signature::RSA_PKCS1_SHA256);
    for (algorithm, key_id, padding, good) in [
        ("PS256", "pss", pss, true),
        ("PS256", "any", pss, true),
        ("RS256", "any", pkcs1, true),
        ("PS256", "any", pkcs1, false),
        ("RS256", "any", pss, false),
        ("RS256", "pss", pkcs1, false),
    ] {
        let token = token(&mock, algorithm, key_id, |text| {
            let mut signature = vec![0; key.public_modulus_len()];
            key.sign(padding, &SystemRandom::new(), text, &mut signature).unwrap();
            signature
        });
        assert_eq!(verifier.verify(&token).await.is_ok(), good, "{algorithm} {key_id}");
    }
}
