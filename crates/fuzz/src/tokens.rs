//! Refresh tokens, and access tokens in each form.

use std::sync::LazyLock;

use serde_json::json;
use tokenwheel_core::branch::Branch;
use tokenwheel_core::client::{AccessTokenFormat, ClientSettings};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::SigningAlgorithm::{EdDsa, Es256, Rs256};
use tokenwheel_core::keys::{Keyring, MasterKey, SigningAlgorithm, WrappedKey};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::token::{AccessClaims, AccessToken, RefreshToken};

use crate::{Edit, Target};

pub(crate) const TARGET: Target = Target { name: "tokens", check, seeds: || Edit::seeds(20) };

pub(crate) static KEYS: LazyLock<Keyring> = LazyLock::new(|| {
    let master = MasterKey::parse(MasterKey::generate_text().unwrap().expose_secret()).unwrap();
    Keyring::unwrap(&WrappedKey::generate_all(&master, Default::default()).unwrap(), &master).unwrap()
});
static ACCESS_TOKENS: LazyLock<[String; 4]> =
    LazyLock::new(|| [None, Some(Es256), Some(Rs256), Some(EdDsa)].map(|algorithm| encode(&claims("ann"), algorithm)));

fn check(input: &[u8]) -> bool {
    let edit = Edit::of(input);
    let id = SessionId(std::array::from_fn(|index| input.get(index).copied().unwrap_or_default()));
    let refresh = RefreshToken {
        session_id: id,
        generation: u64::MAX >> (edit.start % 64),
        branch: Branch(edit.inserted.len() as u64 % 2 * 0x0123_4567_89ab),
    };
    let refresh_text = refresh.encode(&KEYS).expose_secret().to_owned();
    assert_eq!(RefreshToken::decode(&refresh_text, &KEYS), Ok(refresh));
    let own = claims(&String::from_utf8_lossy(edit.inserted));
    assert_eq!(AccessToken::decode(&encode(&own, None), &KEYS), Ok(AccessToken::Whole(own)));

    let genuine = ACCESS_TOKENS.get(edit.choice % 5).unwrap_or(&refresh_text);
    let text = match edit.choice / 5 % 4 {
        0 => edit.apply_to_text(genuine),
        segment => edit.apply_inside(genuine, segment - 1),
    };
    let (as_refresh, as_access) = (RefreshToken::decode(&text, &KEYS), AccessToken::decode(&text, &KEYS));
    assert_eq!(as_refresh.is_ok(), text == refresh_text, "{text}");
    assert_eq!(as_access.ok(), ACCESS_TOKENS.contains(&text).then(|| AccessToken::Whole(claims("ann"))), "{text}");
    text == *genuine
}

fn claims(subject: &str) -> AccessClaims {
    let claims =
        json!({"iss": "i", "sub": subject, "aud": "a", "exp": 2, "iat": 1, "jti": "j", "client_id": "c", "scope": "s"});
    serde_json::from_value(claims).unwrap()
}

/// Opaque if there is no algorithm.
fn encode(claims: &AccessClaims, algorithm: Option<SigningAlgorithm>) -> String {
    let settings = ClientSettings {
        access_token_format: algorithm.map_or(AccessTokenFormat::Opaque, |_| AccessTokenFormat::Jwt),
        access_token_alg: algorithm.unwrap_or(Es256),
        ..ClientSettings::default()
    };
    claims.encode(&settings, None, &KEYS).unwrap().expose_secret().to_owned()
}
