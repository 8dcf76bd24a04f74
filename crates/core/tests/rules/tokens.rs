//! The token formats.

use std::sync::LazyLock;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use tokenwheel_core::branch::Branch;
use tokenwheel_core::client::{AccessTokenFormat, ClientSettings};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::SigningAlgorithm::{EdDsa, Es256, Rs256};
use tokenwheel_core::keys::{Keyring, MasterKey, SigningAlgorithm, SigningKey, WrappedKey};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::token::{AccessClaims, AccessToken, IdClaims, RefreshToken, TokenError};

use crate::{at, client, login};

const ISSUER: &str = "https://auth.example";
const FORMS: [Option<SigningAlgorithm>; 4] = [None, Some(Es256), Some(Rs256), Some(EdDsa)];
static KEYS: LazyLock<Keyring> = LazyLock::new(new_keys);

fn new_keys() -> Keyring {
    let master = MasterKey::parse(MasterKey::generate_text().unwrap().expose_secret()).unwrap();
    Keyring::unwrap(&WrappedKey::generate_all(&master, Default::default()).unwrap(), &master).unwrap()
}

/// Opaque if there is no algorithm.
fn access_token(algorithm: Option<SigningAlgorithm>, subject: &str) -> (AccessClaims, String) {
    let access_token_format = algorithm.map_or(AccessTokenFormat::Opaque, |_| AccessTokenFormat::Jwt);
    let client = client(ClientSettings {
        access_token_format,
        access_token_alg: algorithm.unwrap_or(Es256),
        ..Default::default()
    });
    let mut session = login(&client);
    session.subject = subject.into();
    let claims = AccessClaims::for_session(ISSUER, &client, &session, &session.scope, at(0));
    let text = claims.encode(&client.settings, None, &KEYS).unwrap().expose_secret().to_owned();
    (claims, text)
}

fn refresh_token(branch: u64) -> String {
    RefreshToken { session_id: SessionId([7; 16]), generation: 3, branch: Branch(branch) }
        .encode(&KEYS)
        .expose_secret()
        .to_owned()
}

fn is_accepted(text: &str) -> bool {
    RefreshToken::decode(text, &KEYS).is_ok() || AccessToken::decode(text, &KEYS).is_ok()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_refresh_token_round_trips_and_is_safe_in_a_url(id: [u8; 16], generation: u64, branch: Option<u64>) {
        let token = RefreshToken { session_id: SessionId(id), generation, branch: Branch(branch.unwrap_or(0)) };
        let text = token.encode(&KEYS).expose_secret().to_owned();
        prop_assert_eq!(RefreshToken::decode(&text, &KEYS), Ok(token));
        prop_assert!(AccessToken::decode(&text, &KEYS).is_err());
        prop_assert!(text.starts_with("tw_rt_") && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)));
    }

    #[test]
    fn an_access_token_round_trips(form in 0..FORMS.len(), subject: String) {
        let (claims, text) = access_token(FORMS[form], &subject);
        prop_assert_eq!(AccessToken::decode(&text, &KEYS), Ok(AccessToken::Whole(claims)));
        prop_assert!(RefreshToken::decode(&text, &KEYS).is_err());
    }

    #[test]
    fn arbitrary_input_is_refused(prefix in "(tw_rt_|tw_at_|a\\.b\\.)?", text: String, bytes: Vec<u8>) {
        for rest in [text, base64url([&[1], bytes.as_slice()].concat()), base64url(bytes)] {
            prop_assert!(!is_accepted(&(prefix.clone() + &rest)));
        }
    }
}

#[test]
fn a_token_altered_or_cut_at_any_place_is_refused() {
    for token in FORMS.map(|form| access_token(form, "ann").1).into_iter().chain([0, 5].map(refresh_token)) {
        assert!(is_accepted(&token) && !is_accepted(&format!("{token}=")) && !is_accepted(&format!("{token}A")));
        for index in 0..token.len() {
            let (before, after) = (&token[..index], &token[index + 1..]);
            assert!(!is_accepted(before));
            for other in ['A', 'B', '_'] {
                let altered = format!("{before}{other}{after}");
                assert_eq!(is_accepted(&altered), altered == token, "{altered}");
            }
        }
    }
}

#[test]
fn a_newer_format_and_another_database_are_told_apart_from_forgery() {
    let (refresh, opaque, other_keys) = (refresh_token(0), access_token(None, "ann").1, new_keys());
    let version_three = |token: &str| {
        let mut bytes = from_base64url(&token[6..]).unwrap();
        bytes[0] = 3;
        format!("{}{}", &token[..6], base64url(bytes))
    };
    assert_eq!(RefreshToken::decode(&version_three(&refresh), &KEYS), Err(TokenError::NewerFormat));
    assert_eq!(AccessToken::decode(&version_three(&opaque), &KEYS), Err(TokenError::NewerFormat));
    assert_eq!(RefreshToken::decode(&refresh, &other_keys), Err(TokenError::UnknownKey));
    assert_eq!(AccessToken::decode(&opaque, &other_keys), Err(TokenError::UnknownKey));

    let jwt = access_token(Some(Es256), "ann").1;
    assert_eq!(AccessToken::decode(&jwt, &other_keys), Err(TokenError::UnknownKey));
    let (known, rest) = (KEYS.signing_keys()[0].id().to_string(), jwt.split_once('.').unwrap().1);
    for header in [json!({"typ": "at+jwt", "kid": known}), json!({"typ": "JWT", "kid": "other"}), json!([])] {
        let forged = format!("{}.{rest}", base64url(header.to_string()));
        assert_eq!(AccessToken::decode(&forged, &KEYS), Err(TokenError::NotIssued), "{header}");
    }
}

/// Tokens in circulation are matched to their key by these exact bytes.
#[test]
fn the_headers_are_fixed_and_keep_access_tokens_and_id_tokens_apart() {
    let header = |jwt: &str| String::from_utf8(from_base64url(jwt.split('.').next().unwrap()).unwrap()).unwrap();
    for (algorithm, name) in [(Es256, "ES256"), (Rs256, "RS256"), (EdDsa, "EdDSA")] {
        let (claims, access) = access_token(Some(algorithm), "ann");
        let claims = IdClaims::beside(&claims, &login(&client(Default::default())), Default::default());
        let id = claims.encode(algorithm, &KEYS).unwrap().expose_secret().to_owned();
        let kid = KEYS.signing_key(algorithm).unwrap().id();
        assert_eq!(header(&access), format!(r#"{{"alg":"{name}","kid":"{kid}","typ":"at+jwt"}}"#));
        assert_eq!(header(&id), format!(r#"{{"alg":"{name}","kid":"{kid}","typ":"JWT"}}"#));
        assert_eq!(IdClaims::decode(&id, &KEYS), Some(claims));
        assert_eq!(IdClaims::decode(&access, &KEYS), None);
        assert_eq!(AccessToken::decode(&id, &KEYS), Err(TokenError::NotIssued));
    }
}

#[test]
fn an_unsigned_jwt_is_refused() {
    let (_, token) = access_token(Some(Es256), "ann");
    assert!(!is_accepted(&format!("{}.{}.", base64url(r#"{"alg":"none"}"#), token.split('.').nth(1).unwrap())));
}

#[test]
fn another_library_verifies_each_algorithm_from_the_jwks() {
    let jwks: Vec<Value> = KEYS.signing_keys().iter().map(SigningKey::jwk).collect();
    let jwks: JwkSet = serde_json::from_value(json!({"keys": jwks})).unwrap();
    for (ours, theirs) in [(Es256, Algorithm::ES256), (Rs256, Algorithm::RS256), (EdDsa, Algorithm::EdDSA)] {
        let (claims, token) = access_token(Some(ours), "ann");
        let header = jsonwebtoken::decode_header(&token).unwrap();
        assert_eq!(header.typ.as_deref(), Some("at+jwt"));
        let key = DecodingKey::from_jwk(jwks.find(&header.kid.unwrap()).unwrap()).unwrap();
        let mut validation = Validation::new(theirs);
        // It would ask the system clock.
        validation.validate_exp = false;
        validation.set_issuer(&[ISSUER]);
        validation.set_audience(&[ISSUER]);
        assert_eq!(jsonwebtoken::decode::<AccessClaims>(&token, &key, &validation).unwrap().claims, claims);
    }
}
