//! Against servers that are not Tokenwheel, or not one that behaves.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_verifier::{Algorithm, BuildError, Builder, Verifier, VerifyError};
use tokio_rustls::rustls;

use crate::mock::{METADATA, Mock, Signer};
use crate::world::{eventually, is_invalid, is_unavailable, outcome};

#[tokio::test]
async fn every_part_of_a_jwt_is_checked() {
    let mock = Mock::start(None).await;
    let (verifier, now) = (mock.verifier().await, mock.now());
    let with_header = |header| mock.token(&mock.key, header, json!({}));
    let with_claims = |claims| mock.token(&mock.key, json!({}), claims);
    for good in [
        with_header(json!({"typ": "application/AT+JWT"})),
        with_header(json!({"kid": null})),
        with_claims(json!({"aud": ["billing", "orders"]})),
        with_claims(json!({"exp": now as f64 - 4.5, "nbf": now + 5})),
    ] {
        assert_eq!(outcome(&verifier, &good).await.as_deref(), Ok("read"), "{good}");
    }
    for bad in [
        with_header(json!({"typ": "JWT"})),
        with_header(json!({"typ": null})),
        with_header(json!({"alg": "none"})),
        with_header(json!({"alg": "HS256"})),
        with_header(json!({"alg": "ES256"})),
        with_header(json!({"crit": ["b64"]})),
        with_claims(json!({"iss": "https://other.example"})),
        with_claims(json!({"iss": null})),
        with_claims(json!({"exp": null})),
        with_claims(json!({"exp": "never"})),
        mock.good_token(&Signer::new("first")),
        String::new(),
        "two words".to_owned(),
        "x".repeat(100_000),
    ] {
        assert!(is_invalid(&verifier, &bad).await, "{bad:.300}");
    }
    for (claims, error) in [
        (json!({"aud": "billing"}), VerifyError::WrongAudience),
        (json!({"aud": null}), VerifyError::WrongAudience),
        (json!({"exp": now - 5}), VerifyError::Expired),
        (json!({"nbf": now + 6}), VerifyError::NotYetValid),
    ] {
        assert_eq!(outcome(&verifier, &with_claims(claims)).await, Err(error));
    }
    assert_eq!((mock.calls("/keys"), mock.calls("/introspect")), (1, 0));

    let token = verifier.verify(&with_claims(json!({"tenant": 7, "exp": 1e300}))).await.unwrap();
    assert_eq!((token.claim::<u8>("tenant"), token.claim::<u8>("sub"), token.expires_at()), (Some(7), None, None));
    let builder = mock.builder().without_revocation_feed();
    let lenient = builder.clone().allow_jwt_type("JWT").build().await.unwrap();
    assert!(lenient.verify(&with_header(json!({"typ": "JWT"}))).await.is_ok());
    let strict = builder.algorithms([Algorithm::Es256]).build().await.unwrap();
    assert!(is_invalid(&strict, &mock.good_token(&mock.key)).await);
}

#[tokio::test]
async fn unknown_keys_share_one_fetch_and_a_new_key_is_never_refused() {
    let mock = Mock::start(None).await;
    let (verifier, second) = (mock.verifier().await, Signer::new("second"));
    mock.answer("/keys", 200, json!({"keys": [second.jwk()]}));
    let mut tokens: Vec<_> = (0..50).map(|n| mock.good_token(&Signer::new(&n.to_string()))).collect();
    tokens.push(mock.good_token(&second));
    let mut outcomes = join_all(tokens.iter().map(|token| outcome(&verifier, token))).await;
    assert_eq!(outcomes.pop().unwrap().as_deref(), Ok("read"));
    assert_eq!(outcomes, vec![Err(VerifyError::UnknownKey); 50]);
    assert!(mock.calls("/keys") <= 3, "one at the start, one that the first token may not wait for, one for the rest");
    assert_eq!(outcome(&verifier, &mock.good_token(&mock.key)).await, Err(VerifyError::UnknownKey));
}

#[tokio::test]
async fn a_key_that_cannot_be_checked_is_our_trouble() {
    let mock = Mock::start(None).await;
    let verifier = mock.verifier().await;
    mock.answer("/keys", 500, Value::Null);
    assert!(is_unavailable(&verifier, &mock.good_token(&Signer::new("second"))).await);
    assert!(verifier.verify(&mock.good_token(&mock.key)).await.is_ok());
    mock.clock.elapse(3601);
    assert!(is_unavailable(&verifier, &mock.good_token(&mock.key)).await);
}

#[tokio::test]
async fn introspection_answers_are_checked() {
    let mock = Mock::start(None).await;
    let verifier = mock.verifier().await;
    let answer = |status, body| mock.answer("/introspect", status, body);
    answer(200, json!({"active": true, "aud": "orders", "scope": "read"}));
    assert_eq!(outcome(&verifier, "a.b.c").await.as_deref(), Ok("read"));
    for body in [
        json!({"active": false}),
        json!({"active": true, "aud": "orders", "token_type": "refresh_token"}),
        json!({"active": true, "aud": "orders", "token_type": "Bearer", "token_use": "refresh_token"}),
        json!({"active": true, "aud": "orders", "iss": "https://other.example"}),
    ] {
        answer(200, body.clone());
        assert!(is_invalid(&verifier, "opaque").await, "{body}");
    }
    for (status, body) in [(200, json!({"active": "true"})), (200, json!({})), (401, Value::Null), (307, Value::Null)] {
        answer(status, body);
        assert!(is_unavailable(&verifier, "opaque").await, "{status}");
    }
    assert_eq!(mock.calls("/elsewhere"), 0);

    let lenient = mock.builder().without_revocation_feed().allow_introspection_without_audience();
    let lenient = lenient.introspection_endpoint(format!("{}/introspect", mock.url)).build().await.unwrap();
    answer(200, json!({"active": true}));
    assert_eq!(outcome(&verifier, "opaque").await, Err(VerifyError::WrongAudience));
    assert!(lenient.verify("opaque").await.is_ok());
    answer(200, json!({"active": true, "aud": "billing"}));
    assert_eq!(outcome(&lenient, "opaque").await, Err(VerifyError::WrongAudience));
}

pub async fn assert_misconfigured(builder: Builder, cause: &str) {
    let error = builder.build().await.unwrap_err();
    assert!(matches!(&error, BuildError::Configuration(text) if text.contains(cause)), "{error:?}");
}

#[tokio::test]
async fn a_wrong_setting_is_named() {
    let mock = Mock::start(None).await;
    assert_misconfigured(mock.builder(), "has no revocation feed").await;
    assert_misconfigured(Verifier::builder(&mock.url, "orders"), "needs credentials").await;
    assert_misconfigured(mock.builder().jwks_uri(&mock.url), "needs discovery").await;
    assert_misconfigured(mock.builder().leeway(Duration::MAX), "leeway").await;
    assert_misconfigured(mock.builder().max_staleness(Duration::ZERO), "max_staleness").await;
    assert_misconfigured(mock.builder().ca_certificates("not PEM"), "no PEM certificate").await;
    let with_slash = Verifier::builder(format!("{}/", mock.url), "orders").without_revocation_feed();
    assert_misconfigured(with_slash, "the server's issuer is").await;
    assert!(!format!("{:?}", mock.builder()).contains("secret"));
}

#[tokio::test]
async fn a_private_authority_is_trusted_only_when_given() {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
    let config = rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![made.cert.der().clone()], key).unwrap();
    let mock = Mock::start(Some(Arc::new(config).into())).await;
    let builder = mock.builder().without_revocation_feed();
    assert!(builder.clone().build().await.unwrap_err().to_string().contains("certificate"));
    let verifier = builder.ca_certificates(made.cert.pem()).build().await.unwrap();
    assert!(verifier.verify(&mock.good_token(&mock.key)).await.is_ok());
}

/// Runs itself again, since a process cannot safely change its own variables.
#[tokio::test]
async fn a_loopback_endpoint_of_a_remote_issuer_bypasses_the_proxy() {
    let mock = Mock::start(None).await;
    if std::env::var_os("TOKENWHEEL_TEST_BEHIND_PROXY").is_some() {
        mock.answer("/introspect", 200, json!({"active": true, "aud": "orders", "scope": "read"}));
        let builder = Verifier::builder("https://auth.example", "orders").credentials("api", "secret");
        let builder = builder.without_revocation_feed().introspection_endpoint(format!("{}/introspect", mock.url));
        assert_eq!(outcome(&builder.build().await.unwrap(), "opaque").await.as_deref(), Ok("read"));
        return;
    }
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again.arg("a_loopback_endpoint_of_a_remote_issuer").env("TOKENWHEEL_TEST_BEHIND_PROXY", "1");
    again.env("HTTP_PROXY", &mock.url).env_remove("NO_PROXY").env_remove("no_proxy");
    let output = tokio::task::spawn_blocking(move || again.output()).await.unwrap().unwrap();
    assert_eq!(mock.calls("/introspect"), 0);
    assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
}

async fn mock_with_feed() -> Mock {
    let mock = Mock::start(None).await;
    let mut metadata = mock.metadata();
    metadata["tokenwheel_revocations_endpoint"] = format!("{}/feed", mock.url).into();
    mock.answer(METADATA, 200, metadata);
    serve_page(&mock, json!({}));
    mock
}

fn serve_page(mock: &Mock, changes: Value) {
    let mut page = json!({"version": 1, "now": mock.now(), "cursor": "c", "reset": false, "more": false,
        "keys": ["first"], "restricted_scopes": {}, "entries": []});
    page.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    mock.answer("/feed", 200, page);
}

#[tokio::test]
async fn a_newer_feed_never_lets_more_through() {
    let mock = mock_with_feed().await;
    let (verifier, token) = (mock.builder().build().await.unwrap(), mock.good_token(&mock.key));
    mock.answer("/introspect", 200, json!({"active": false, "tokenwheel_reason": "device_lost"}));
    assert!(verifier.verify(&token).await.is_ok());
    serve_page(&mock, json!({"entries": [{"type": "device", "exp": mock.now() + 900}]}));
    eventually("the server is asked", async || outcome(&verifier, &token).await == Err(VerifyError::Revoked)).await;
    serve_page(&mock, json!({"version": 2}));
    assert_misconfigured(mock.builder(), "upgrade").await;
}

#[tokio::test]
async fn the_feed_overrules_a_cached_key_set() {
    let mock = mock_with_feed().await;
    serve_page(&mock, json!({"keys": ["second"]}));
    mock.answer("/introspect", 200, json!({"active": false, "tokenwheel_reason": "unknown_key"}));
    let verifier = mock.builder().build().await.unwrap();
    assert_eq!(outcome(&verifier, &mock.good_token(&mock.key)).await, Err(VerifyError::UnknownKey));
    assert!(is_unavailable(&verifier, &mock.good_token(&Signer::new("second"))).await);
}

#[tokio::test]
async fn an_undecided_token_costs_one_call() {
    let mock = mock_with_feed().await;
    let verifier = {
        let entries = json!([{"type": "scope", "name": "read", "exp": mock.now() + 900}]);
        serve_page(&mock, json!({"entries": entries, "restricted_scopes": {"read": {"privileged": true}}}));
        let verifier = mock.builder().build().await.unwrap();
        mock.answer("/feed", 503, Value::Null);
        verifier
    };
    mock.answer("/introspect", 200, json!({"active": true, "aud": "orders", "scope": ""}));
    let token = mock.token(&mock.key, json!({}), json!({"jti": "one"}));
    for _ in 0..3 {
        assert_eq!(outcome(&verifier, &token).await.as_deref(), Ok(""));
    }
    assert_eq!(mock.calls("/introspect"), 1);
}

#[tokio::test]
async fn dropping_it_ends_its_tasks() {
    let mock = mock_with_feed().await;
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    let before = tasks();
    let verifier = mock.builder().build().await.unwrap();
    assert!(tasks() > before);
    drop(verifier);
    eventually("its tasks and connections end", async || tasks() == before).await;
}
