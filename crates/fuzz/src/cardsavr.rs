//! The CardSavr envelope, its signature, and the caller's public key.

use std::sync::LazyLock;

use aws_lc_rs::agreement::{ECDH_P256, PrivateKey};
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, from_any_base64};

use crate::server_cardsavr_key::Key;
use crate::{Edit, Target};

pub(crate) const TARGET: Target = Target { name: "cardsavr", check, seeds: || Edit::seeds(4) };

const BODY: &str = r#"{"username":"agent","password_proof":"cHJvb2Y=","numbers":[1,2,3]}"#;

static KEY: LazyLock<Key> = LazyLock::new(|| Key::from_base64(&base64([7; 32])).unwrap());
static ENVELOPE: LazyLock<String> = LazyLock::new(|| KEY.seal(&BODY.parse().unwrap()).unwrap().to_string());
static POINT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    PrivateKey::from_private_key(&ECDH_P256, &[7; 32]).unwrap().compute_public_key().unwrap().as_ref().to_vec()
});

fn check(input: &[u8]) -> bool {
    let (edit, signature) = (Edit::of(input), KEY.sign(ENVELOPE.as_bytes()));
    match edit.choice % 4 {
        // CBC hides no change by itself: the signature must.
        0 => {
            let envelope = edit.apply(&*ENVELOPE);
            assert_eq!(KEY.verifies(&envelope, &signature), envelope == ENVELOPE.as_bytes());
            KEY.open(&envelope).is_some()
        }
        1 => {
            let changed = edit.apply_to_text(&signature);
            let verifies = KEY.verifies(ENVELOPE.as_bytes(), &changed);
            assert_eq!(verifies, from_any_base64(&changed) == from_any_base64(&signature));
            verifies
        }
        2 => {
            let text = edit.apply(BODY);
            let encrypted = KEY.encrypt(text.clone()).unwrap();
            assert_eq!(*KEY.decrypt(&encrypted).unwrap(), text);
            let opened = KEY.open(json!({"encrypted_body": encrypted}).to_string().as_bytes()).map(Value::Object);
            assert_eq!(opened, serde_json::from_slice(&text).ok().filter(Value::is_object));
            opened.is_some()
        }
        _ => {
            let point = edit.apply(&*POINT);
            let agreed = Key::agree(&base64(&point)).unwrap().is_some();
            // An edit of its coordinates leaves the curve.
            if point.len() == POINT.len() && point[..33] == POINT[..33] && point[0] == 4 {
                assert_eq!(agreed, point == *POINT);
            }
            agreed
        }
    }
}
