//! Sessions and sign-ins show the browser and the address that they came from.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::account::visitor::is_signed_in;
use crate::pages::site::{PASSWORD, Site};

on_both_stores!(a_user_and_a_thefts_timeline_tell_the_callers_apart);

const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

async fn a_user_and_a_thefts_timeline_tell_the_callers_apart(backend: Backend) {
    let trust_loopback =
        |settings: &mut tokenwheel_server::Settings| settings.trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
    let mut site = Site::start_with(backend, json!({"rotation": "single-use"}), trust_loopback).await;
    site.browser = site.browser.with_header("user-agent", FIREFOX).with_header("x-forwarded-for", "192.0.2.1");
    let first = site.exchange(&site.log_in(&[]).await.code(), &[]).await.ok();
    let other =
        Browser::new(&site.server).with_header("user-agent", "curl/8").with_header("x-forwarded-for", "203.0.113.9");
    other.open("/sign-in").await.sign_in("alice", PASSWORD).await;

    let account = site.browser.open("/account").await;
    assert_eq!(account.body.matches("Firefox on Linux, from 192.0.2.1").count(), 2, "the browser and the session");
    account.part_with("Sign out curl, from 203.0.113.9").press("Sign out").await.assert_shows(200, "is signed out");
    assert!(is_signed_in(&site.browser).await && !is_signed_in(&other).await);

    site.client.refresh(first.refresh_token()).await.ok();
    assert_eq!(site.server.database.count("session_events").await, 0);
    let theft = site.client.refresh_request(first.refresh_token()).header("user-agent", "python-requests/2");
    assert_eq!(Reply::to(theft.header("x-forwarded-for", "198.51.100.7")).await.status, 400);
    let sessions = site.server.admin("GET", "/sessions", Value::Null).await.ok().json;
    let path = format!("/sessions/{}", sessions["items"][0]["session_id"].as_str().unwrap());
    let events = site.server.admin("GET", &path, Value::Null).await.ok().json["events"].take();
    let callers = [0, 1].map(|index| json!([events[index]["browser"], events[index]["address"]]));
    assert_eq!(callers, [json!(["Firefox on Linux", "192.0.2.1"]), json!(["python-requests", "198.51.100.7"])]);
}

#[tokio::test]
async fn a_person_at_an_unknown_path_gets_a_page() {
    let site = Site::start(Backend::Sqlite, json!({})).await;
    let browser = site.browser.with_header("accept", "text/html");
    for path in ["/account/", "/console/", "/sign-in//"] {
        assert!(browser.open(path).await.has_button("Sign in"), "{path}");
    }
    browser.open("/acount").await.assert_shows(404, "no page at this address");
    assert_eq!(
        browser.open(&format!("{}//evil.example/", site.server.url)).await.url.as_str(),
        format!("{}/", site.server.url)
    );
    site.server.get("/acount").await.assert_problem(404, "no such route");
}
