//! Requests as real apps, browsers and keyboards send them.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser};

use crate::flows::site::{CALLBACK, PASSWORD, Site, is_signed_in, with_query};

async fn start(fields: Value) -> Site {
    Site::start(Backend::Sqlite, fields).await
}

#[tokio::test]
async fn form_post_carries_codes_and_errors_as_text() {
    let site = start(json!({"redirect_uris": [CALLBACK, "app.example:/cb"]})).await;
    let state = r#""><script>alert(1)</script>"#;
    let asked = [("response_mode", "form_post"), ("redirect_uri", CALLBACK), ("state", state)];
    let refused = site.authorize(&site.browser(), &[asked.as_slice(), &[("prompt", "none")]].concat()).await;
    assert_eq!(refused.form().values("error"), ["login_required"]);

    let page = site.authorize(&site.browser(), &asked).await.sign_in("alice", PASSWORD).await;
    page.assert_shows(200, &format!(r#"<form method="post" action="{CALLBACK}">"#));
    assert!(!page.body.contains("<script>alert") && page.header("cache-control") == "no-store");
    assert!(page.header("content-security-policy").ends_with("frame-ancestors https://app.example"));
    let form = page.form();
    assert_eq!([form.values("state"), form.values("iss")], [[state], [site.server.url.as_str()]]);
    site.client
        .token(&[("grant_type", "authorization_code"), ("code", form.values("code")[0]), ("redirect_uri", CALLBACK)])
        .await
        .ok();

    let native = site.authorize(&site.browser(), &[asked[0], ("redirect_uri", "app.example:/cb")]).await;
    assert!(native.header("location").starts_with("app.example:/cb?error=invalid_request"));
}

#[tokio::test]
async fn an_empty_path_is_a_slash_and_loopback_takes_any_port_at_logout_too() {
    let uris = json!(["http://127.0.0.1", "https://app.example/?a=1"]);
    let site = start(json!({"redirect_uris": uris, "post_logout_redirect_uris": uris})).await;
    let browser = site.signed_in("alice").await;
    for (uri, works) in [
        ("http://127.0.0.1:33418/", true),
        ("https://app.example?a=1", true),
        ("http://127.0.0.1:33418//", false),
        ("http://127.0.0.1:1@evil.example/", false),
        ("https://app.example:8443/?a=1", false),
    ] {
        assert_eq!(site.authorize(&browser, &[("redirect_uri", uri)]).await.status == 303, works, "{uri}");
        let logout = with_query("/oauth/logout", &[("client_id", &site.client.id), ("post_logout_redirect_uri", uri)]);
        assert_eq!(site.browser().open(&logout).await.status != 400, works, "{uri}");
    }
    let code = site.authorize(&browser, &[("redirect_uri", "http://127.0.0.1:5")]).await.code();
    let exchange = async |uri| {
        site.client.token(&[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", uri)]).await.status
    };
    assert_eq!([exchange("http://127.0.0.1:6/").await, exchange("http://127.0.0.1:5/").await], [400, 200]);
}

#[tokio::test]
async fn plain_http_is_for_one_client_on_a_private_network() {
    let site = start(json!({})).await;
    let set = async |fields| site.server.admin("PATCH", &format!("/clients/{}", site.client.id), fields).await;
    for field in ["redirect_uris", "post_logout_redirect_uris", "backchannel_logout_uri"] {
        let value = |uri: &str| if field.ends_with('s') { json!([uri]) } else { json!(uri) };
        set(json!({field: value("http://wiki.corp/cb"), "allow_plain_http": false}))
            .await
            .assert_problem(400, "allow_plain_http");
        for public in ["http://203.0.113.9/cb", "http://169.254.1.1/", "http://[2001:db8::1]/"] {
            set(json!({field: value(public), "allow_plain_http": true})).await.assert_problem(400, "private network");
        }
        set(json!({field: value("http://192.168.1.9:3000/cb"), "allow_plain_http": true})).await.ok();
    }
    let back = site.authorize(&site.signed_in("alice").await, &[]).await;
    assert!(back.header("location").starts_with("http://192.168.1.9:3000/cb?code="));
}

#[tokio::test]
async fn a_password_works_however_its_accents_are_spelled() {
    let (site, spellings) = (start(json!({})).await, ["caf\u{e9} cr\u{e8}me", "cafe\u{301} cre\u{300}me"]);
    for (index, set_as) in spellings.into_iter().enumerate() {
        site.server.admin("PATCH", "/users/alice", json!({"password": set_as})).await.ok();
        let imported = format!("imported-{index}");
        let rows = json!([{"username": imported, "password_hash": bcrypt::hash(set_as, 4).unwrap()}]);
        site.server.admin("POST", "/imports/users", json!({"rows": rows})).await.ok();
        for (user, typed) in ["alice", &imported].into_iter().flat_map(|user| spellings.map(|typed| (user, typed))) {
            site.browser().open("/sign-in").await.sign_in(user, typed).await.assert_shows(200, "Signed in as");
        }
    }
    site.browser().open("/sign-in").await.sign_in("alice", "cafe creme").await.assert_shows(400, "wrong");
}

#[tokio::test]
async fn a_long_state_is_encoded_only_once() {
    let (site, mut state) = (start(json!({})).await, json!({}));
    for number in 0..70 {
        state[format!("k {number}")] = "/a?b=!$~%".into();
    }
    let (state, browser) = (state.to_string(), site.browser());
    let route =
        with_query("/oauth/authorize", &[("response_type", "code"), ("client_id", &site.client.id), ("state", &state)]);
    let to_sign_in = browser.send(browser.request(reqwest::Method::GET, &route)).await;
    assert!(state.len() > 1300 && to_sign_in.header("location").len() < route.len() + 100);
    let back = browser.open(to_sign_in.header("location")).await.sign_in("alice", PASSWORD).await;
    assert_eq!(back.param("state").unwrap(), state);
}

#[tokio::test]
async fn two_servers_on_one_host_leave_each_others_cookies_alone() {
    let (one, two) = (start(json!({})).await, start(json!({})).await);
    let at = |site: &Site, jar| {
        let browser = Browser::new(&site.server);
        browser.set_cookies(jar);
        browser
    };
    let mut of_first_release = one.signed_in("alice").await.cookies();
    of_first_release.retain(|name, _| !name.starts_with("tw_sign_in_"));
    for jar in [of_first_release, one.signed_in("alice").await.cookies()] {
        let at_two = at(&two, jar);
        at_two.open("/sign-in").await.sign_in("alice", PASSWORD).await;
        assert!(is_signed_in(&at(&one, at_two.cookies())).await && is_signed_in(&at_two).await);
        at_two.open("/sign-out").await.press("Sign out").await;
        assert!(is_signed_in(&at(&one, at_two.cookies())).await && !is_signed_in(&at_two).await);
    }
}
