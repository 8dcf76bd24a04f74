//! Which answers end a session, what each profile sends, and how failures are retried.

use std::time::Duration;

use serde_json::json;
use tokenwheel_client::{AccountState, AppKey, Error, Profile, Provider};

use crate::host::{Host, token, token_later, token_of};
use crate::mock::{Mock, error, json, raw, tokens};

#[tokio::test]
async fn only_the_profiles_own_signal_ends_a_session() {
    let table = [
        (error(400, "invalid_grant"), "SessionEnded", "Refused"),
        (error(200, "invalid_grant"), "SessionEnded", "Refused"),
        (error(403, "invalid_grant"), "SessionEnded", "Refused"),
        (raw(400, &[], "error=invalid_grant"), "SessionEnded", "Refused"),
        (error(401, "invalid_grant"), "SessionEnded", "SessionEnded"),
        (error(401, "invalid_client"), "Configuration", "SessionEnded"),
        (raw(401, &[], ""), "Refused", "SessionEnded"),
        (error(400, "invalid_client"), "Configuration", "Configuration"),
        (error(400, "invalid_request"), "Refused", "Refused"),
        (raw(403, &[], ""), "Refused", "Refused"),
        (raw(500, &[], ""), "Temporary", "Temporary"),
        (vec![], "Temporary", "Temporary"),
    ];
    for (answer, standard, omc) in table {
        for (profile, expected) in [(Profile::Standard, standard), (Profile::Omc, omc)] {
            let server = Mock::strict().await;
            server.next([answer.clone()]);
            let (host, client) = Host::with(server.provider().profile(profile)).await;
            assert_eq!(token(&client).await, expected, "{profile} {}", String::from_utf8_lossy(&answer));
            let ended = expected == "SessionEnded";
            assert_eq!(token(&client).await, if ended { expected } else { "A2" });
            assert_eq!(host.log(), if ended { vec!["clean me", "ended me"] } else { vec![] });
        }
    }
}

#[tokio::test]
async fn the_end_of_a_session_is_told_once_after_the_hooks() {
    let server = Mock::strict().await;
    let (host, elsewhere) = Host::with(server.provider()).await;
    let client = host.builder().await.clean_up(|_| panic!("this panic is part of the test")).build();
    client.account("too").add_refresh_token(server.provider(), "R1").await.unwrap();
    assert_eq!(token(&elsewhere).await, "A2");
    host.wait(900);
    server.next([error(400, "invalid_grant")]);
    for task in [(); 8].map(|()| token_later(&client)) {
        assert_eq!(task.await.unwrap(), "SessionEnded");
    }
    client.flush().await.unwrap();
    assert_eq!(token_of(&host.start().await, "too").await, "SessionEnded");
    assert_eq!(server.seen().len(), 2);
    let accounts = client.accounts().await.unwrap();
    assert!(accounts.iter().all(|account| account.state == AccountState::Ended && account.token_url.is_none()));
    assert_eq!(host.log(), ["clean me", "clean too", "ended me too"]);

    // Another process that was using the session has things to clean up too.
    assert_eq!([token(&elsewhere).await, token(&elsewhere).await], ["SessionEnded"; 2]);
    assert_eq!(host.log()[3..], ["clean me", "clean too", "ended me too"]);
}

#[tokio::test]
async fn each_profile_sends_what_its_servers_expect() {
    let basic = Some("Basic YXBwOmElM0FiJTJCYw==");
    let table = [
        ("standard", false, "&client_id=app", None),
        ("standard", true, "", basic),
        ("omc", false, "&client_id=app", None),
        ("metamask", false, "", None),
        ("metamask", true, "", None),
        ("fractal", true, "&client_id=app&client_secret=a%3Ab%2Bc", None),
        ("zaikio", true, "", basic),
        ("zaikio", false, "", None),
    ];
    for (name, confidential, more, authorization) in table {
        let server = Mock::strict().await;
        let provider = server.provider().profile(name.parse().unwrap()).app_key(AppKey::new("key").unwrap());
        let (_host, client) = Host::with(if confidential { provider.client_secret("a:b+c") } else { provider }).await;
        assert_eq!(token(&client).await, "A2");
        let seen = server.last();
        assert_eq!(seen.body, format!("grant_type=refresh_token&refresh_token=R1{more}"), "{name}");
        assert_eq!((seen.header("authorization"), seen.header("x-app-key")), (authorization, Some("key")), "{name}");
    }
    assert!("cardsavr".parse::<Profile>().unwrap_err().to_string().contains("no refresh grant"));
    assert!("other".parse::<Profile>().unwrap_err().to_string().contains("standard, metamask"));
}

#[tokio::test]
async fn retries_are_bounded() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    let client = host.builder().await.retries(2).build();
    server.next([vec![], raw(503, &[], ""), raw(500, &[], ""), raw(429, &[], "")]);
    assert_eq!((token(&client).await.as_str(), server.seen().len()), ("Temporary", 3));
    assert_eq!((token(&client).await.as_str(), server.seen().len()), ("A2", 5));
}

#[tokio::test]
async fn a_long_retry_after_is_reported_and_honoured_by_later_calls() {
    let dated = ["Date: Sun, 06 Nov 1994 08:00:00 GMT", "Retry-After: Sun, 06 Nov 1994 08:02:00 GMT"];
    for headers in [&["Retry-After: 120"][..], &dated] {
        let server = Mock::strict().await;
        let (host, _) = Host::with(server.provider()).await;
        let client = host.builder().await.retries(3).build();
        server.next([raw(429, headers, "")]);
        for left in [120, 60] {
            let error = client.account("me").access_token().await.unwrap_err();
            assert!(
                matches!(error, Error::Temporary { retry_after: Some(wait), .. } if wait == Duration::from_secs(left))
            );
            host.wait(60);
        }
        assert_eq!((token(&client).await.as_str(), server.seen().len()), ("A2", 2));
    }
}

#[tokio::test]
async fn no_secret_shows_in_an_error_or_in_debug() {
    let server = Mock::start(|_| tokens(2)).await;
    let provider = server.provider().client_secret("hush/1").app_key(AppKey::new("hush/2").unwrap());
    let (_host, client) = Host::with(provider.clone()).await;
    server.next([json(400, json!({"error": "nope", "error_description": "R1 hush/1 hush%2F1 hush/2 \u{1b}[2J"}))]);
    let error = client.account("me").refresh().await.unwrap_err();
    let all = (client.account("me").refresh().await, client.accounts().await, &client, provider, &error);
    let shown = format!("{error} {all:?}");
    assert!(
        shown.contains("nope") && !["R1", "R2", "A2", "hush", "\u{1b}"].iter().any(|bad| shown.contains(bad)),
        "{shown}"
    );
}

#[test]
fn https_is_required_off_loopback() {
    for good in ["https://auth.example/token", "http://127.0.0.1:1/t", "http://[::1]/t", "http://localhost/t"] {
        assert!(Provider::new(good).is_ok(), "{good}");
    }
    for bad in
        ["http://auth.example/t", "http://localhost.example/t", "https://a:hush@auth.example", "auth.example", ""]
    {
        assert!(!Provider::new(bad).unwrap_err().to_string().contains("hush"));
    }
}

#[tokio::test]
async fn no_refresh_is_sent_in_the_last_third_of_the_timeout() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    let client = host.builder().await.retries(3).timeout(Duration::from_secs(30)).build();
    server.next([raw(503, &["Retry-After: 21"], "")]);
    assert_eq!((token(&client).await.as_str(), server.seen().len()), ("Temporary", 1));

    // Nor if it was a lock that took the time.
    let client = host.builder().await.timeout(Duration::from_millis(1500)).build();
    let lock = tokenwheel_client::Storage::try_lock(&tokenwheel_client::FileStorage::new(host.path()), "vault");
    let (lock, waiting) = (lock.unwrap().unwrap(), crate::host::token_later(&client));
    tokio::time::sleep(Duration::from_millis(1300)).await;
    drop(lock);
    assert_eq!(waiting.await.unwrap(), "Temporary");
    client.flush().await.unwrap();
    assert_eq!(server.seen().len(), 1);
}
