//! Forged forms, markup in names, headers, cookies and an issuer with a path.

use reqwest::Method;
use reqwest::header::HeaderValue;
use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, on_both_stores};

use crate::pages::site::{PASSWORD, Site};

on_both_stores!(
    forged_forms_are_refused,
    markup_stays_text,
    every_answer_has_the_protective_headers,
    an_https_issuer_with_a_path_works,
    foreign_cookies_do_no_harm,
    no_secret_is_stored,
);

async fn forged_forms_are_refused(backend: Backend) {
    let site = Site::start_with(backend, json!({}), |settings| settings.allow_sign_up = true).await;
    let consent = site.consent_page(&[]).await.form().with("decision", "allow");
    let own = consent.with("username", "alice").with("password", PASSWORD);
    let stranger = Browser::new(&site.server);
    let strangers_token = stranger.open("/sign-in").await.form().values("csrf_token")[0].to_owned();
    let before = site.server.database.dump().await;

    for route in ["/sign-in", "/sign-up", "/sign-out", "/oauth/consent"] {
        for (browser, form) in [
            (site.browser.clone(), own.clone().fill("csrf_token", "")),
            (site.browser.clone(), own.clone().fill("csrf_token", &strangers_token)),
            (Browser::new(&site.server), own.clone()),
            (site.browser.with_header("origin", "https://evil.example"), own.clone()),
            (site.browser.with_header("origin", "null"), own.clone()),
            (site.browser.with_header("sec-fetch-site", "cross-site"), own.clone()),
            (site.browser.with_header("sec-fetch-site", "same-site"), own.clone()),
        ] {
            assert_eq!(browser.send(browser.request(Method::POST, route).form(&form.fields)).await.status, 403);
        }
    }
    assert_eq!(site.server.database.dump().await, before);

    // A proxy that sets `Referrer-Policy: no-referrer` makes browsers send this.
    let honest = site.browser.with_header("origin", "null").with_header("sec-fetch-site", "same-origin");
    let reply = honest.send(honest.request(Method::POST, "/oauth/consent").form(&own.fields)).await;
    assert!(reply.header("location").contains("?code="));
}

async fn markup_stays_text(backend: Backend) {
    let (markup, scope) = ("\"'><script>alert(1)</script>&amp;", "'><script>");
    let site = Site::start(backend, json!({"name": markup, "scopes": ["read", scope]})).await;
    site.server.admin("PUT", "/scopes/read", json!({"description": markup})).await.ok();
    site.change_alice(json!({"username": markup})).await;

    let sign_in = site.authorize(&[("scope", &format!("read {scope}")), ("login_hint", markup)]).await;
    assert_eq!(sign_in.form().values("username"), [markup]);
    let failed = sign_in.sign_in(markup, "wrong").await;
    let consent = failed.sign_in(markup, PASSWORD).await;
    for page in [&sign_in, &failed, &consent, &site.browser.open("/").await, &site.browser.open("/sign-out").await] {
        page.assert_shows(page.status, markup);
        assert!(!page.body.contains("<script"), "{}", page.body);
    }
    assert_eq!(site.claims(&consent.press("Allow").await).await["scope"], format!("read {scope}"));
}

async fn every_answer_has_the_protective_headers(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let sign_in = site.authorize(&[]).await;
    let consent = sign_in.sign_in("alice", PASSWORD).await;
    let oversized = site.browser.request(Method::POST, "/sign-in").body("x".repeat(65 * 1024));
    for (status, reply) in [
        (200, sign_in.reply),
        (303, consent.press("Allow").await.reply),
        (200, consent.reply),
        (400, site.server.get("/oauth/authorize").await),
        (405, site.server.get("/oauth/consent").await),
        (413, site.browser.send(oversized).await),
    ] {
        assert_eq!(reply.status, status);
        let policy = reply.header("content-security-policy");
        assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"), "{policy}");
        let others = ["x-frame-options", "cache-control", "x-content-type-options", "referrer-policy"];
        assert_eq!(others.map(|name| reply.header(name)), ["DENY", "no-store", "nosniff", "same-origin"]);
    }
}

async fn an_https_issuer_with_a_path_works(backend: Backend) {
    let site = Site::start_with(backend, json!({}), |settings| {
        settings.issuer = Some("https://id.example/auth".parse().unwrap());
        settings.allow_sign_up = true;
    })
    .await;
    let sign_in = site.authorize(&[]).await;
    let form = sign_in.form().fill("username", "alice").fill("password", PASSWORD);
    let signed_in = site.browser.send(site.browser.request(Method::POST, "/auth/sign-in").form(&form.fields)).await;
    for cookie in [sign_in.header("set-cookie"), signed_in.header("set-cookie")] {
        assert!(
            cookie.starts_with("__Host-") && cookie.ends_with("; HttpOnly; SameSite=Lax; Secure; Path=/"),
            "{cookie}"
        );
    }

    let consent = site.browser.open(signed_in.header("location")).await;
    assert_eq!(consent.press("Allow").await.param("iss").unwrap(), "https://id.example/auth");
    let sign_out = site.browser.open("/auth/sign-out").await;
    let sign_up = sign_in.click("Create an account").await;
    for page in [sign_out.press("Sign out").await, sign_out, sign_up, sign_in, consent] {
        assert!(page.url.path().starts_with("/auth/"), "{}", page.url);
        for attribute in [" href=\"", " src=\"", " action=\""] {
            assert!(page.body.split(attribute).skip(1).all(|link| link.starts_with("/auth/")), "{}", page.body);
        }
    }
    assert_eq!(site.server.get("/auth/assets/pages.css").await.ok().header("content-type"), "text/css; charset=utf-8");
}

async fn foreign_cookies_do_no_harm(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.log_in(&[]).await.code();
    let line = [b"other=\xff\"; flag; =; tw_sign_in=", site.browser.cookies()["tw_sign_in"].as_bytes()].concat();
    let request = site.server.request(Method::GET, "/").header("cookie", HeaderValue::from_bytes(&line).unwrap());
    assert!(site.browser.send(request).await.body.contains("Signed in as"));
}

async fn no_secret_is_stored(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.browser.open("/sign-in").await.sign_in(PASSWORD, "typed in the wrong field").await;
    let code = site.log_in(&[]).await.code();
    let stored = site.server.database.dump().await;
    for secret in site.browser.cookies().into_values().chain([code, PASSWORD.to_owned()]) {
        let as_bytes = tokenwheel_core::encoding::hex(secret.as_bytes());
        assert!(!stored.contains(&secret) && !stored.contains(&as_bytes), "{secret}");
    }
}
