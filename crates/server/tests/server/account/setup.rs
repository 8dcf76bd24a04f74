//! The link that creates the first operator.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_testkit::{Backend, Browser, Reply, TestServer, on_both_stores};

use crate::account::visitor::{PASSWORD, Visitor, audited, is_signed_in};

on_both_stores!(the_link_creates_one_operator, of_concurrent_uses_one_wins, links_die_with_time_or_any_operator);

async fn link(server: &TestServer) -> String {
    server.server.issue_setup_route().await.unwrap().unwrap().expose_secret().to_owned()
}

async fn the_link_creates_one_operator(backend: Backend) {
    let server = TestServer::start(backend).await;
    server.admin("POST", "/users", json!({"username": "taken"})).await.ok();
    let (link, browser) = (link(&server).await, Browser::new(&server));
    browser.open("/setup").await.assert_shows(410, "used or expired");
    let form = browser.open(&link).await.form();
    assert!(!server.database.dump().await.contains(form.values("token")[0]));
    let create = async |name, password| {
        form.clone().fill("username", name).fill("password", password).press("Create operator").await
    };
    create("root", "short").await.assert_shows(400, "at least 8 characters");
    create(" ", PASSWORD).await.assert_shows(400, "username must not be empty");
    create("Taken", PASSWORD).await.assert_shows(400, "username is taken");
    assert!(!is_signed_in(&browser).await);

    assert!(create("root", PASSWORD).await.url.path().starts_with("/console"));
    browser.open("/").await.assert_shows(200, "href=\"/console\"");
    create("other", PASSWORD).await.assert_shows(410, "used or expired");
    assert!(server.server.issue_setup_route().await.unwrap().is_none());
    let root = server.admin("GET", "/operators", Value::Null).await.json["items"][0]["subject"].take();
    let actor = format!("user:{}", root.as_str().unwrap());
    assert_eq!(audited(&server, &actor).await, ["first_operator_created", "operator_signed_in"]);
}

async fn of_concurrent_uses_one_wins(backend: Backend) {
    let server = TestServer::start(backend).await;
    let mut tickets = Vec::new();
    for _ in 0..8 {
        tickets.push(link(&server).await.split_once('=').unwrap().1.to_owned());
    }
    let (store, now) = (server.server.store(), server.clock.now());
    let user = |ticket: &String| tokenwheel_core::user::User::new(ticket.clone(), now);
    let uses = join_all(tickets.iter().map(|ticket| store.create_first_operator(ticket, user(ticket), now))).await;
    assert_eq!(uses.into_iter().filter_map(Result::unwrap).count(), 1);
    assert_eq!([server.database.count("operators").await, server.database.count("users").await], [1, 1]);
}

async fn links_die_with_time_or_any_operator(backend: Backend) {
    let server = TestServer::start(backend).await;
    let (ann, old) = (Visitor::new(&server, "ann").await, link(&server).await);
    server.clock.advance(3599);
    assert_eq!(ann.open(&old).await.status, 200);
    server.clock.advance(1);
    assert_eq!(ann.open(&old).await.status, 410);

    let new = link(&server).await;
    assert!(!ann.open("/").await.body.contains("/console"));
    for method in ["PUT", "DELETE"] {
        server.admin(method, "/operators/ann", Value::Null).await.ok();
        assert_eq!(ann.open(&new).await.status, 410);
    }
}

#[tokio::test]
async fn with_an_admin_listener_the_page_is_there_alone() {
    let server =
        TestServer::start_with(Backend::Sqlite, |settings| settings.admin_listen = Some(settings.listen)).await;
    let link = link(&server).await;
    assert_eq!(server.get(&link).await.status, 404);
    for route in [link.as_str(), "/sign-in", "/assets/brand.css"] {
        let url = format!("http://{}{route}", server.server.admin_address());
        Reply::to(server.http.request(Method::GET, url)).await.ok();
    }
}
