//! Logins on the host's own page.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, on_both_stores};

use crate::pages::site::{PASSWORD, Site, register};

on_both_stores!(
    rejected_logins_leave_nothing_behind,
    a_logout_ends_the_session_of_a_host_login,
    the_host_names_the_user,
    the_clients_page_beats_the_servers,
    the_host_can_reject,
    a_challenge_takes_one_answer,
    both_secrets_last_ten_minutes,
    only_the_same_browser_can_finish,
    a_host_login_serves_one_authorization,
    a_password_does_not_replace_the_host,
    a_bad_answer_leaves_the_challenge_open,
    revocation_ends_a_host_login,
);

const LOGIN_URL: &str = "https://host.example/login?tenant=1";

async fn hosted(backend: Backend) -> Site {
    Site::start(backend, json!({"login_url": LOGIN_URL})).await
}

async fn challenge(site: &Site, changes: &[(&str, &str)]) -> String {
    site.authorize(changes).await.param("login_challenge").unwrap()
}

async fn accept(site: &Site, challenge: &str, subject: &str) -> Reply {
    site.server.admin("POST", &format!("/login-challenges/{challenge}/accept"), json!({"subject": subject})).await
}

async fn reject(site: &Site, challenge: &str) -> Reply {
    site.server.admin("POST", &format!("/login-challenges/{challenge}/reject"), Value::Null).await
}

async fn come_back(site: &Site, answer: &Reply) -> Page {
    site.browser.open(answer.text("redirect_to")).await
}

async fn log_in_at_host(site: &Site, changes: &[(&str, &str)]) -> Page {
    come_back(site, &accept(site, &challenge(site, changes).await, "carol").await).await
}

async fn the_host_names_the_user(backend: Backend) {
    let site = hosted(backend).await;
    let sent = site.authorize(&[("login_hint", "carol@host.example"), ("prompt", "login")]).await;
    assert!(sent.header("location").starts_with(&format!("{LOGIN_URL}&login_challenge=")));
    let challenge = sent.param("login_challenge").unwrap();
    let path = format!("/login-challenges/{challenge}");
    assert_eq!(site.server.get(&format!("/admin/v1{path}")).await.status, 401);
    let expected = json!({
        "client_id": site.client.id,
        "client_name": "Test app",
        "scope": ["read", "write"],
        "login_hint": "carol@host.example",
        "prompt": ["login"],
        "max_age": null,
        "subject": null,
    "second_step": false,
        "expires_at": site.server.clock.now().plus_seconds(600),
    });
    assert_eq!(site.server.admin("GET", &path, Value::Null).await.json, expected);

    let answer = accept(&site, &challenge, "carol").await;
    come_back(&site, &answer).await.assert_shows(200, "carol");
    let reloaded = come_back(&site, &answer).await;
    let claims = site.claims(&reloaded.form().untick("scope", "write").press("Allow").await).await;
    assert_eq!((&claims["sub"], &claims["scope"]), (&json!("carol"), &json!("read")));
    assert_eq!(site.claims(&log_in_at_host(&site, &[]).await).await["scope"], "read");
}

async fn the_clients_page_beats_the_servers(backend: Backend) {
    let for_all = "https://all.example/login";
    let site = Site::start_with(backend, json!({}), |settings| settings.login_url = for_all.parse().ok()).await;
    assert!(site.authorize(&[]).await.header("location").starts_with(for_all));
    site.change_client(json!({"login_url": LOGIN_URL})).await;
    assert!(site.authorize(&[]).await.header("location").starts_with(LOGIN_URL));
}

async fn the_host_can_reject(backend: Backend) {
    let site = hosted(backend).await;
    for (prompt, error) in [("", "access_denied"), ("none", "login_required")] {
        let challenge = challenge(&site, &[("prompt", prompt)]).await;
        site.assert_refused(&come_back(&site, &reject(&site, &challenge).await).await, error, "not logged in");
        accept(&site, &challenge, "carol").await.assert_problem(404, "already answered");
    }
    site.assert_refused(&log_in_at_host(&site, &[("prompt", "none")]).await, "consent_required", "allowed");
}

async fn a_challenge_takes_one_answer(backend: Backend) {
    let site = hosted(backend).await;
    let challenge = challenge(&site, &[]).await;
    let answers = join_all((0..8).map(|_| accept(&site, &challenge, "id-alice"))).await;
    assert_eq!([200, 404].map(|status| answers.iter().filter(|answer| answer.status == status).count()), [1, 7]);
}

async fn both_secrets_last_ten_minutes(backend: Backend) {
    let site = hosted(backend).await;
    let (first, second) = (challenge(&site, &[]).await, challenge(&site, &[]).await);
    site.server.clock.advance(599);
    let answer = accept(&site, &first, "carol").await.ok();
    site.server.clock.advance(1);
    accept(&site, &second, "carol").await.assert_problem(404, "expired");
    site.server.clock.advance(598);
    assert!(come_back(&site, &answer).await.has_button("Allow"));
    site.server.clock.advance(1);
    come_back(&site, &answer).await.assert_shows(400, "expired");
}

async fn only_the_same_browser_can_finish(backend: Backend) {
    let site = hosted(backend).await;
    let challenge = challenge(&site, &[]).await;
    let answer = accept(&site, &challenge, "carol").await;
    let other = Browser::new(&site.server);
    other.open(answer.text("redirect_to")).await.assert_shows(400, "another browser");
    other.authorize(&site.request(&[])).await;
    other.open(answer.text("redirect_to")).await.assert_shows(400, "another browser");
    // Whoever began the login knows the challenge, and may have had somebody else log in with it.
    site.browser.open(&format!("/oauth/resume?login_verifier={challenge}")).await.assert_shows(400, "This sign-in");
    come_back(&site, &answer).await.press("Allow").await.code();
}

async fn a_host_login_serves_one_authorization(backend: Backend) {
    let site = hosted(backend).await;
    let with_password = register(&site.server, json!({})).await;
    let with_host = register(&site.server, json!({"login_url": LOGIN_URL})).await;
    let consent = log_in_at_host(&site, &[]).await;
    let for_client =
        |id: &str| consent.form().fill("request", &consent.form().values("request")[0].replace(&site.client.id, id));
    assert!(for_client(&with_password.id).press("Allow").await.has_button("Sign in"));
    assert!(for_client(&with_host.id).press("Allow").await.header("location").starts_with(LOGIN_URL));

    site.exchange(&consent.press("Allow").await.code(), &[]).await.ok();
    assert!(consent.press("Allow").await.header("location").starts_with(LOGIN_URL));
    site.browser.open(consent.url.as_str()).await.assert_shows(400, "used");
    assert!(site.authorize(&[]).await.header("location").starts_with(LOGIN_URL));
    assert!(!site.is_signed_in(&site.browser).await);

    let denied = log_in_at_host(&site, &[("prompt", "consent")]).await;
    site.assert_refused(&denied.press("Deny").await, "access_denied", "denied");
    assert_eq!(denied.press("Allow").await.param("code"), None);
}

async fn a_password_does_not_replace_the_host(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let sign_in = site.authorize(&[]).await;
    let consent = sign_in.sign_in("alice", PASSWORD).await;
    site.change_client(json!({"login_url": LOGIN_URL})).await;
    for page in [site.authorize(&[]).await, consent.press("Allow").await, sign_in.sign_in("alice", PASSWORD).await] {
        assert!(page.header("location").starts_with(LOGIN_URL));
    }
    assert_eq!(site.claims(&log_in_at_host(&site, &[]).await.press("Allow").await).await["sub"], "carol");
}

async fn a_bad_answer_leaves_the_challenge_open(backend: Backend) {
    let site = hosted(backend).await;
    site.change_alice(json!({"disabled": true})).await;
    let challenge = challenge(&site, &[]).await;
    accept(&site, &challenge, "").await.assert_problem(400, "subject must not be empty");
    accept(&site, &challenge, "id-alice").await.assert_problem(400, "disabled");
    accept(&site, "unknown", "dave").await.assert_problem(404, "unknown");
    site.change_client(json!({"disabled": true})).await;
    accept(&site, &challenge, "dave").await.assert_problem(409, "client has changed");
    assert_eq!(site.server.database.count("users").await, 1);
    site.change_client(json!({"disabled": false})).await;
    accept(&site, &challenge, "carol").await.ok();
}

async fn revocation_ends_a_host_login(backend: Backend) {
    let site = hosted(backend).await;
    let unanswered = challenge(&site, &[]).await;
    for filter in [json!({"subject": "carol"}), json!({"client_id": site.client.id})] {
        let answer = accept(&site, &challenge(&site, &[]).await, "carol").await;
        site.server.admin("POST", "/revocations", filter).await.ok();
        come_back(&site, &answer).await.assert_shows(400, "This sign-in");
    }
    assert_eq!(accept(&site, &unanswered, "carol").await.status, 404);
}

async fn rejected_logins_leave_nothing_behind(backend: Backend) {
    let site = hosted(backend).await;
    for _ in 0..5 {
        let challenge = challenge(&site, &[("prompt", "none")]).await;
        site.assert_refused(
            &come_back(&site, &reject(&site, &challenge).await).await,
            "login_required",
            "not logged in",
        );
    }
    assert_eq!(site.server.database.count("tickets").await, 0);
}

async fn a_logout_ends_the_session_of_a_host_login(backend: Backend) {
    let bye = "https://app.example/bye";
    let fields =
        json!({"login_url": LOGIN_URL, "scopes": ["openid"], "consent": "skip", "post_logout_redirect_uris": [bye]});
    let site = Site::start(backend, fields).await;
    let log_in = async || site.exchange(&log_in_at_host(&site, &[("scope", "openid")]).await.code(), &[]).await.ok();
    let route = |tokens: &Reply| {
        format!("/oauth/logout?id_token_hint={}&post_logout_redirect_uri={bye}", tokens.text("id_token"))
    };
    let (first, second) = (log_in().await, log_in().await);
    site.browser.open(&format!("/oauth/logout?client_id={}", site.client.id)).await.assert_shows(200, "none has ended");

    assert_eq!(site.browser.open(&route(&first)).await.header("location"), bye);
    site.client.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");

    // Such as the same browser after a restart.
    let question = Browser::new(&site.server).open(&route(&second)).await;
    assert!(site.client.is_active(second.access_token()).await);
    assert_eq!(question.press("Sign out").await.header("location"), bye);
    assert!(!site.client.is_active(second.access_token()).await);
}
