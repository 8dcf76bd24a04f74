//! The ways in which other clients have logged their users out.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use serde_json::json;
use tokenwheel_client::{Client, Logout, Provider, Vault, VaultKey};

use crate::host::{Host, KEY, kind, refreshed, token, token_later, token_of};
use crate::mock::{Mock, error, json, raw, tokens};

#[tokio::test(flavor = "multi_thread")]
async fn many_clients_and_tasks_refresh_once() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    for round in ["A2", "A3"] {
        let mut tasks = Vec::new();
        for _ in 0..6 {
            let client = host.start().await;
            tasks.extend((0..6).map(|_| token_later(&client)));
        }
        for task in tasks {
            assert_eq!(task.await.unwrap(), round);
        }
        host.wait(900);
    }
    assert_eq!(server.fields("refresh_token"), ["R1", "R2"]);
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_to_the_vault_meets_the_same_lock_and_stays_a_link() {
    let (server, host) = (Mock::strict().await, Host::new());
    let link = host.folder.path().join("link");
    std::os::unix::fs::symlink("vault", &link).unwrap();
    let linked = Client::builder(Vault::open(&link, VaultKey::from_bytes(KEY)).await.unwrap());
    let linked = linked.timeout(Duration::from_millis(300)).build();
    linked.account("me").add_refresh_token(server.provider(), "R1").await.unwrap();
    server.hold(true);
    let direct = token_later(&host.start().await);
    server.has_seen(1).await;
    assert_eq!(token(&linked).await, "Temporary");
    server.hold(false);
    assert_eq!(direct.await.unwrap(), "A2");
    assert_eq!(server.seen().len(), 1);
    assert!(link.is_symlink());
}

#[tokio::test]
async fn a_refusal_of_the_old_token_does_not_wipe_the_new_one() {
    let server = Mock::strict().await;
    let (host, a) = Host::with(server.provider()).await;
    host.machine.locks_broken.store(true, SeqCst);
    server.hold(true);
    server.next([error(400, "invalid_grant")]);
    // B runs on a runtime of its own, which stands still until A has saved.
    let (b, (resume, resumed)) = (host.start().await, std::sync::mpsc::channel());
    let asked = server.clone();
    let b = tokio::task::spawn_blocking(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let task = token_later(&b);
            asked.has_seen(1).await;
            asked.hold(false);
            resumed.recv().unwrap();
            task.await.unwrap()
        })
    });
    server.has_seen(1).await;
    assert_eq!(token(&a).await, "A2");
    resume.send(()).unwrap();
    assert_eq!(b.await.unwrap(), "A2");
    assert_eq!(server.fields("refresh_token"), ["R1", "R1"]);
    assert!(host.log().is_empty());
}

#[tokio::test]
async fn a_401_after_another_process_refreshed_uses_the_stored_token() {
    let (server, api) = (Mock::strict().await, Mock::start(|_| raw(200, &[], "")).await);
    let (host, client) = Host::with(server.provider()).await;
    api.hold(true);
    api.next([raw(401, &[], "")]);
    let call = tokio::spawn(client.api([&api.url]).unwrap().authenticated("me").unwrap().get(&api.url).send());
    api.has_seen(1).await;
    assert_eq!(refreshed(&host.start().await).await, "A3");
    api.hold(false);
    assert_eq!(call.await.unwrap().unwrap().status(), 200);
    assert_eq!(api.last().header("authorization"), Some("Bearer A3"));
    assert_eq!(server.seen().len(), 2);
}

#[tokio::test]
async fn a_cancelled_caller_loses_nothing_and_a_restart_uses_the_new_token() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    server.hold(true);
    let caller = token_later(&client);
    server.has_seen(1).await;
    caller.abort();
    assert!(caller.await.unwrap_err().is_cancelled());
    server.hold(false);
    client.flush().await.unwrap();
    drop(client);
    assert_eq!(refreshed(&host.start().await).await, "A3");
    assert_eq!(server.fields("refresh_token"), ["R1", "R2"]);
}

#[tokio::test]
async fn a_reply_that_comes_after_the_timeout_is_saved() {
    let server = Mock::strict().await;
    let (host, patient) = Host::with(server.provider()).await;
    server.hold(true);
    assert_eq!(token(&host.builder().await.timeout(Duration::from_millis(200)).build()).await, "Temporary");
    server.hold(false);
    assert_eq!(token(&patient).await, "A2");
    assert_eq!(server.seen().len(), 1);
}

#[tokio::test]
async fn a_wrong_clock_causes_no_loop_and_no_stale_token() {
    // The payload says {"exp":1}.
    let jwt = "e30.eyJleHAiOjF9.c2ln";
    for offset in [-3600, 3600] {
        let server = Mock::start(|_| tokens(3)).await;
        server.next([json(200, json!({"access_token": jwt, "expires_in": 900, "expires_at": 1}))]);
        let (host, client) = Host::with(server.provider()).await;
        host.set_clock_by(offset);
        assert_eq!(token(&client).await, jwt);
        host.wait(839);
        assert_eq!(token(&client).await, jwt);
        host.wait(1);
        assert_eq!(token(&client).await, "A3");
    }
}

#[tokio::test]
async fn a_clock_that_jumps_costs_one_refresh() {
    for (waited, jump) in [(0, 3600), (0, -3600), (1000, -600)] {
        let server = Mock::strict().await;
        let (host, client) = Host::with(server.provider()).await;
        assert_eq!(token(&client).await, "A2");
        host.wait(waited);
        host.set_clock_by(jump);
        assert_eq!([token(&client).await, token(&client).await], ["A3", "A3"], "{jump}");
    }
}

#[tokio::test]
async fn a_token_ages_from_when_it_was_asked_for() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    server.hold(true);
    let slow = token_later(&client);
    server.has_seen(1).await;
    host.wait(500);
    server.hold(false);
    assert_eq!(slow.await.unwrap(), "A2");
    host.wait(400);
    assert_eq!(token(&client).await, "A3");
}

#[tokio::test]
async fn a_second_401_is_the_answer() {
    let (server, api) = (Mock::strict().await, Mock::start(|_| raw(401, &[], "")).await);
    let (_host, client) = Host::with(server.provider()).await;
    let http = client.api([&api.url]).unwrap().authenticated("me").unwrap();
    assert_eq!(http.get(&api.url).send().await.unwrap().status(), 401);
    assert_eq!((api.seen().len(), token(&client).await.as_str()), (2, "A3"));
}

#[tokio::test]
async fn a_refresh_that_panics_wakes_every_waiter() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    // The first refresh sets up HTTP, while it holds the locks.
    let first = AtomicBool::new(true);
    let client = host.builder().await.http(move |http| {
        assert!(!first.swap(false, SeqCst), "this panic is part of the test");
        http
    });
    let (client, mut results) = (client.build(), Vec::new());
    for task in [(); 4].map(|()| token_later(&client)) {
        results.push(task.await.unwrap());
    }
    results.sort();
    assert_eq!(results, ["A2", "A2", "A2", "Temporary"]);
}

#[tokio::test]
async fn offline_with_an_expired_token_is_still_logged_in() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    assert_eq!(token(&client).await, "A2");
    host.wait(850);
    server.next([vec![], vec![]]);
    assert_eq!(token(&client).await, "A2", "a failed early refresh leaves the valid token in use");
    host.wait(86_400);
    let restarted = host.start().await;
    assert_eq!(token(&restarted).await, "Temporary");
    assert!(restarted.account("me").is_logged_in().await.unwrap());
    assert_eq!(token(&restarted).await, "A3");
}

#[tokio::test]
async fn a_logout_during_a_refresh_stays_and_revokes_the_new_token_too() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    server.hold(true);
    let refresh = token_later(&client);
    server.has_seen(1).await;
    assert!(matches!(host.start().await.account("me").logout().await.unwrap(), Logout::Revoked));
    server.hold(false);
    assert_eq!(refresh.await.unwrap(), "UnknownAccount");
    assert!(client.accounts().await.unwrap().is_empty());
    assert_eq!(server.fields("token"), ["R1", "R2"]);
}

#[tokio::test]
async fn a_logout_during_an_early_refresh_that_fails_gives_no_token() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    assert_eq!(token(&client).await, "A2");
    host.wait(850);
    server.hold(true);
    server.next([raw(503, &[], "")]);
    let refresh = token_later(&client);
    server.has_seen(2).await;
    client.account("me").logout().await.unwrap();
    server.hold(false);
    assert_eq!(refresh.await.unwrap(), "UnknownAccount");
}

#[tokio::test]
async fn a_cancelled_logout_still_revokes() {
    let server = Mock::start(|seen| {
        let at = |path| format!("http://{}/{path}", seen.headers["host"]);
        json(200, json!({"issuer": at(""), "token_endpoint": at("token"), "revocation_endpoint": at("revoke")}))
    });
    let server = server.await;
    let (_host, client) = Host::with(Provider::new(&server.at("/token")).unwrap()).await;
    server.hold(true);
    let me = client.account("me");
    let caller = tokio::spawn(async move { me.logout().await });
    server.has_seen(1).await;
    caller.abort();
    assert!(caller.await.unwrap_err().is_cancelled());
    server.hold(false);
    client.flush().await.unwrap();
    assert_eq!(server.fields("token"), ["R1"]);
}

#[tokio::test]
async fn a_hung_early_refresh_does_not_hold_up_a_call() {
    let (server, api) = (Mock::strict().await, Mock::start(|_| raw(200, &[], "")).await);
    let (host, _) = Host::with(server.provider()).await;
    let client = host.builder().await.timeout(Duration::from_secs(3600)).build();
    assert_eq!(token(&client).await, "A2");
    host.wait(850);
    server.hold(true);
    // The limit only keeps a failure from hanging.
    let call = client.api([&api.url]).unwrap().authenticated("me").unwrap().get(&api.url).send();
    tokio::time::timeout(Duration::from_secs(60), call).await.unwrap().unwrap();
    assert_eq!(api.last().header("authorization"), Some("Bearer A2"));
    server.hold(false);
    client.flush().await.unwrap();
    assert_eq!(token(&client).await, "A3");
}

#[tokio::test]
async fn a_reply_cut_off_before_its_refresh_token_counts_as_lost() {
    let whole = r#"{"access_token":"A2","expires_in":900,"scope":null,"refresh_token":"R2"}"#;
    let server = Mock::strict().await;
    let (_host, client) = Host::with(server.provider()).await;
    for length in 19..whole.len() - 1 {
        // With no length, the end of the connection is the end of the body.
        server.next([format!("HTTP/1.0 200 OK\r\n\r\n{}", &whole[..length]).into_bytes()]);
        assert_eq!(refreshed(&client).await, "Temporary", "{}", &whole[..length]);
    }
    assert_eq!(refreshed(&client).await, "A2");
    assert_eq!(server.seen()[0].headers["refresh-attempt-key"], server.last().headers["refresh-attempt-key"]);
}

#[tokio::test]
async fn tokens_that_cannot_be_saved_are_kept_and_saved_later() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    server.hold(true);
    let refresh = token_later(&client);
    server.has_seen(1).await;
    host.machine.disk_full.store(true, SeqCst);
    server.hold(false);
    assert_eq!([refresh.await.unwrap(), token(&client).await], ["A2", "A2"]);
    assert_eq!(host.log(), ["unsaved: cannot use the vault: disk full"]);

    let other = host.builder().await.timeout(Duration::from_millis(200)).build();
    assert_eq!(token(&other).await, "Temporary", "nobody may present the spent token on the disk");
    host.machine.disk_full.store(false, SeqCst);
    client.flush().await.unwrap();
    assert_eq!(host.log()[1..], ["saved"]);
    assert_eq!(refreshed(&host.start().await).await, "A3");
    assert_eq!(server.fields("refresh_token"), ["R1", "R2"]);
}

#[tokio::test]
async fn nothing_is_sent_unless_the_attempt_key_is_saved() {
    let server = Mock::strict().await;
    let (host, client) = Host::with(server.provider()).await;
    host.machine.disk_full.store(true, SeqCst);
    assert_eq!(kind(client.account("me").refresh().await.unwrap_err()), "Storage");
    assert!(server.seen().is_empty());
}

#[tokio::test]
async fn an_attempt_key_lasts_until_its_reply_is_saved() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    server.next([vec![], error(504, "timeout"), raw(200, &[], "<html>"), error(403, "blocked")]);
    for expected in ["Temporary", "Temporary", "Temporary", "Refused", "A2", "A3"] {
        assert_eq!(refreshed(&host.start().await).await, expected);
    }
    let keys: Vec<_> = server.seen().iter().map(|seen| seen.headers["refresh-attempt-key"].clone()).collect();
    assert!(keys[0].len() >= 16 && keys[..5].iter().all(|key| *key == keys[0]) && keys[5] != keys[0], "{keys:?}");
}

#[tokio::test]
async fn a_slow_provider_holds_up_no_other_grant() {
    let (slow, quick) = (Mock::strict().await, Mock::strict().await);
    let (_host, client) = Host::with(slow.provider()).await;
    slow.hold(true);
    let waiting = token_later(&client);
    slow.has_seen(1).await;
    client.account("other").add_refresh_token(quick.provider(), "R1").await.unwrap();
    assert_eq!(token_of(&client, "other").await, "A2");
    slow.hold(false);
    assert_eq!([waiting.await.unwrap(), token_of(&client, "other").await], ["A2", "A2"]);
    assert_eq!(quick.seen().len(), 1, "the slow save must not undo the quick one");
}
