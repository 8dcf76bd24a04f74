//! `tokenwheel call`, and the app key in `tokenwheel headers`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, TestServer};

use crate::client::{accounts, shell};
use crate::harness::Shell;

/// The account `car` of a mobile app, its session and its app key.
async fn driver() -> (TestServer, Shell, Reply, String) {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"profile": "omc"})).await;
    let key = server.admin("POST", &format!("/clients/{}/app-keys", app.id), json!({})).await.text("key").to_owned();
    let minted = server.mint(&app, "alice", "read").await;
    let add = format!("account add car --profile omc --json-body --token-url {}/token_refresh", server.url);
    shell.set("TOKENWHEEL_APP_KEY", &key).run_with_input(&add, minted.refresh_token().as_bytes()).ok();
    (server, shell, minted, key)
}

/// An API that gives these statuses in turn, and reports each request in lower case. Status 0 is no answer.
fn api(statuses: &'static [u16]) -> (String, Receiver<String>) {
    api_with(statuses, "")
}

fn api_with(statuses: &'static [u16], headers: &'static str) -> (String, Receiver<String>) {
    let (listener, (report, requests)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let url = format!("http://{}/orders", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (status, stream) in statuses.iter().zip(listener.incoming()) {
            let (mut stream, mut request) = (BufReader::new(stream.unwrap()), String::new());
            while stream.read_line(&mut request).unwrap() > 2 {}
            let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            stream.by_ref().take(length.unwrap_or(0)).read_to_string(&mut request).unwrap();
            report.send(request.to_lowercase()).unwrap();
            if *status != 0 {
                write!(stream.get_mut(), "HTTP/1.1 {status} X\r\n{headers}Connection: close\r\n\r\nbody {status}")
                    .unwrap();
            }
        }
    });
    (url, requests)
}

#[tokio::test(flavor = "multi_thread")]
async fn headers_and_calls_carry_the_app_key_and_a_401_is_retried() {
    let (server, shell, minted, key) = driver().await;
    let token = shell.run("token car").ok();
    assert_eq!(
        shell.run("headers car https://api.example/").ok(),
        format!("Authorization: Bearer {token}X-App-Key: {key}\n")
    );

    let check = format!("call car {}/oauth/check?app_key=required", server.url);
    for (seconds, refreshes) in [(0, 1), (900, 2), (0, 2)] {
        server.clock.advance(seconds);
        shell.run(&check).ok();
        assert_eq!(server.session(&minted).await["refreshes"], refreshes);
    }
    server.admin("POST", "/revocations", json!({"subject": "alice"})).await.ok();
    shell.run(&check).fails(3, "has ended");
    assert_eq!(accounts(&shell)[0]["state"], "ended");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_is_sent_again_and_the_exit_code_follows_the_answer() {
    let (_server, shell, _, key) = driver().await;
    let (url, requests) = api(&[401, 201, 200, 403, 401, 401, 503, 0]);
    assert_eq!(shell.run_with_input(&format!("call {url} -d @- -H 'X-Trace: 7'"), br#"{"n":1}"#).ok(), "body 201");
    for request in requests.iter().take(2) {
        let parts = ["post /orders", "x-trace: 7", "application/json", &key.to_lowercase(), r#"{"n":1}"#];
        assert!(parts.iter().all(|part| request.contains(part)), "{request}");
    }
    shell.run(&format!("call {url} -X put -d a=b")).ok();
    let request = requests.recv().unwrap();
    assert!(request.starts_with("put ") && request.contains("x-www-form-urlencoded"), "{request}");

    let call = format!("call car {url}?secret=hush");
    assert_eq!(shell.run(&call).fails(1, "403 Forbidden").stdout, "body 403");
    shell.run(&call).fails(1, "401");
    shell.run(&call).fails(4, "503");
    shell.run(&call).fails(4, "no whole answer").hides("hush");
    assert_eq!(accounts(&shell)[0]["state"], "ready");

    for (arguments, cause) in [
        ("car", "give the request's URL"),
        ("", "give the request's URL"),
        ("https://api.example/ car", "after the account's name"),
        ("https://api.example/ -d '{hush,}'", "not valid JSON"),
        ("car api.example", "a full URL"),
        ("car http://api.example/", "must use https"),
        ("car https://a:hush@api.example/", "username or password"),
        ("https://api.example/ -H hush", "NAME: VALUE"),
        ("https://api.example/ -H 'Authorization: hush'", "cannot set Authorization"),
        ("https://api.example/ -d @missing", "cannot read missing"),
    ] {
        shell.run(&format!("call {arguments}")).fails(2, cause).hides("hush");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_step_up_challenge_names_the_login_that_meets_it() {
    let (_server, shell, ..) = driver().await;
    let challenge =
        "WWW-Authenticate: Bearer error=\"insufficient_user_authentication\", max_age=300, acr_values=\"urn:a\"\r\n";
    let (url, _requests) = api_with(&[401], challenge);
    let advice = "tokenwheel login car --parameter acr_values=urn:a --parameter max_age=300";
    shell.run(&format!("call car {url}")).fails(1, advice);
    assert_eq!(accounts(&shell)[0]["state"], "ready");
}
