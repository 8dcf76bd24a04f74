//! The apps and sessions on `/account`, and what protects every account page.

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, TestServer, on_both_stores};

use crate::account::visitor::{PASSWORD, Visitor, reset_link, secret_on};

on_both_stores!(
    removing_an_app_ends_its_sessions_and_forgets_the_consent,
    sessions_are_paged_and_only_ones_own,
    markup_in_every_name_stays_text,
    forms_need_a_sign_in_and_their_token,
);

async fn removing_an_app_ends_its_sessions_and_forgets_the_consent(backend: Backend) {
    let server = TestServer::start(backend).await;
    server.admin("PUT", "/scopes/read", json!({"description": "See your balance"})).await.ok();
    let app = server.client(json!({"name": "Budget", "redirect_uris": ["https://app.example/"]})).await;
    let other = server.client(json!({"name": "Taxes"})).await;
    let ann = Visitor::new(&server, "ann").await;
    let challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
    let request = [
        ("response_type", "code"),
        ("client_id", &app.id),
        ("redirect_uri", "https://app.example/"),
        ("scope", "read"),
        ("code_challenge", challenge),
        ("code_challenge_method", "S256"),
    ];
    ann.browser.authorize(&request).await.press("Allow").await.code();
    let unused_code = ann.browser.authorize(&request).await.code();
    ann.open("/").await.click("Your account").await.assert_shows(200, "See your balance");
    let anns = server.mint(&app, "ann", "read").await;
    let (bobs, kept) = (server.mint(&app, "bob", "read").await, server.mint(&other, "ann", "write").await);

    assert_eq!(ann.post("/account/apps/remove", &[("client_id", "a\0b")]).await.status, 400);
    assert_eq!(ann.post("/account/apps/remove", &[("client_id", &app.id)]).await.status, 303);
    app.refresh(anns.refresh_token()).await.assert_error(400, "invalid_grant", "revoked by its user");
    app.refresh(bobs.refresh_token()).await.ok();
    other.refresh(kept.refresh_token()).await.ok();
    let exchange = [
        ("grant_type", "authorization_code"),
        ("code", &unused_code),
        ("redirect_uri", "https://app.example/"),
        ("code_verifier", "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"),
    ];
    app.token(&exchange).await.assert_error(400, "invalid_grant", "");
    let page = ann.open("/account").await;
    assert!(
        !page.body.contains("Budget") && page.body.contains("Remove Taxes") && page.body.contains("<li>write</li>")
    );
    assert!(ann.browser.authorize(&request).await.has_button("Allow"));
}

async fn sessions_are_paged_and_only_ones_own(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({})).await;
    let (ann, bob) = (Visitor::new(&server, "ann").await, Visitor::new(&server, "bob").await);
    let mut sessions = Vec::new();
    for _ in 0..12 {
        server.clock.advance(1);
        sessions.push(server.mint(&app, "ann", "read").await);
    }
    let shown = |body: &str| (0..12).filter(|n| body.contains(sessions[*n].text("session_id"))).collect::<Vec<_>>();
    let first = ann.open("/account").await;
    let second = first.click("Older sessions").await;
    assert_eq!((shown(&first.body), shown(&second.body)), ((2..12).collect(), vec![0, 1]));
    assert!(!second.body.contains("Older sessions"));
    bob.open(second.url.as_str()).await.assert_shows(200, "You have no older sessions");
    assert_eq!(ann.open("/account?before=junk").await.status, 400);

    let which = [("session_id", sessions[11].text("session_id"))];
    bob.post("/account/sessions/revoke", &which).await;
    assert_eq!(server.session(&sessions[11]).await["status"], "active");
    ann.post("/account/sessions/revoke", &which).await;
    assert_eq!(server.session(&sessions[11]).await["reason"], "user");
    assert_eq!(shown(&ann.open("/account").await.body), (1..11).collect::<Vec<_>>());
}

async fn markup_in_every_name_stays_text(backend: Backend) {
    let markup = "\"'><script>alert(1)</script>&amp;";
    let server = TestServer::start(backend).await;
    let ann = Visitor::new(&server, "ann").await;
    server.admin("PATCH", "/users/ann", json!({"username": markup})).await.ok();
    server.admin("PUT", "/branding", json!({"name": markup})).await.ok();
    server.admin("PUT", "/scopes/read", json!({"description": markup})).await.ok();
    server.mint(&server.client(json!({"client_id": "\"><script>", "name": markup})).await, "ann", "read").await;

    let scan = ann.begin_enrolment(PASSWORD).await;
    let code = secret_on(&scan).code_at(server.clock.now());
    let mut pages = vec![ann.open("/account/totp").await, scan.form().fill("code", &code).press("Turn on").await, scan];
    pages.push(Visitor::sign_in(&server, markup, PASSWORD).await.1);
    let link = reset_link(&server, "ann").await;
    for route in ["/", "/account", "/account/password", "/account/totp", "/setup", link.text("url")] {
        pages.push(ann.open(route).await);
    }
    for page in pages {
        page.assert_shows(page.status, markup);
        assert!(!page.body.contains("<script"), "{}", page.body);
    }
}

async fn forms_need_a_sign_in_and_their_token(backend: Backend) {
    let server = TestServer::start(backend).await;
    let (ann, stranger) = (Visitor::new(&server, "ann").await, Visitor { browser: Browser::new(&server) });
    let own = ["apps/remove", "sessions/revoke", "password", "totp", "totp/confirm", "totp/change"];
    let own = own.map(|route| format!("/account/{route}"));
    for route in &own {
        assert!(stranger.post(route, &[]).await.header("location").starts_with("/sign-in?"), "{route}");
    }
    for route in own.iter().map(String::as_str).chain(["/setup", "/reset-password", "/sign-in/code"]) {
        let forged = ann.browser.request(Method::POST, route).form(&[("current_password", PASSWORD)]);
        assert_eq!(ann.browser.send(forged).await.status, 403, "{route}");
    }
}
