//! Signing in through a provider.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64, base64url, hex};
use tokenwheel_core::totp::TotpSecret;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, on_both_stores};

use crate::flows::provider::{CLIENT_ID, Provider, SECRET, new_key, sent, sign};
use crate::flows::site::{PASSWORD, Site, id_claims, is_signed_in, merged, post, with_query};

on_both_stores!(only_a_linked_subject_signs_in_on_any_node, first_sign_ins_make_one_user_if_the_provider_is_set_to);

const BUTTON: &str = "Continue with corp";

/// The provider's `up-1` is Alice.
async fn linked(backend: Backend) -> (Site, Provider) {
    let site = Site::start(backend, json!({})).await;
    let provider = Provider::start(&site, "corp", json!({})).await;
    site.server.admin("PUT", "/users/alice/identities/corp", json!({"upstream_subject": "up-1"})).await.ok();
    (site, provider)
}

async fn leave(browser: &Browser) -> Page {
    browser.open("/sign-in").await.press(BUTTON).await
}

async fn only_a_linked_subject_signs_in_on_any_node(backend: Backend) {
    let ((site, provider), email) = (linked(backend).await, "alice@example.com");
    site.server.admin("PATCH", "/users/alice", json!({"username": email, "attributes": {"email": email}})).await.ok();
    let (browser, other_node) = (site.browser(), site.other_node(backend).await);
    let namesake = json!({"sub": "alice", "email": email, "email_verified": true});
    provider.log_in(&browser, &leave(&browser).await, namesake).await.assert_shows(403, "provider corp, subject alice");
    let rival = Provider::start(&site, "rival", json!({})).await;
    let away = browser.open("/sign-in").await.press("Continue with rival").await;
    rival.log_in(&browser, &away, json!({})).await.assert_shows(403, "No account here is linked");

    let away = site.authorize(&browser, &[("login_hint", email)]).await.press(BUTTON).await;
    let request = sent(&away);
    let asked = ["tenant", "scope", "code_challenge_method", "login_hint"].map(|name| request[name].as_str());
    assert_eq!(asked, ["1", "openid email profile", "S256", email]);
    assert_eq!(site.admin_get("/providers/corp").await["redirect_uri"], request["redirect_uri"]);
    let elsewhere = Browser::new(other_node.as_ref().unwrap_or(&site.server));
    elsewhere.set_cookies(browser.cookies());
    let back = provider.log_in(&elsewhere, &away, json!({})).await;
    assert_eq!(id_claims(&site.tokens(&back).await)["sub"], "alice");

    let (header, form) = provider.script.lock().exchange.clone();
    assert_eq!(header, Some(format!("Basic {}", base64("wheel:s3cret%3A+with%2Bodd%2Fcharacters"))));
    let shown = [site.admin_get("/providers").await, site.admin_get("/audit-log").await].map(|json| json.to_string());
    let kept = site.server.database.dump().await + &shown.concat();
    for secret in [SECRET, &request["state"], &request["nonce"], &form["code_verifier"]] {
        assert!(!kept.contains(secret) && !kept.contains(&hex(secret.as_bytes())), "{secret}");
    }

    let away = leave(&browser).await;
    site.server.admin("PATCH", "/users/alice", json!({"disabled": true})).await.ok();
    provider.log_in(&browser, &away, json!({})).await.assert_shows(403, "This account is disabled");
    site.server.admin("PATCH", "/users/alice", json!({"disabled": false})).await.ok();
    let away = leave(&browser).await;
    site.server.admin("PATCH", "/providers/corp", json!({"disabled": true})).await.ok();
    provider.log_in(&browser, &away, json!({})).await.assert_shows(404, "not offered");
    assert!(!browser.open("/sign-in").await.has_button(BUTTON) && !is_signed_in(&browser).await);
    assert_eq!(post(&browser, "/sign-in", &[("provider", "corp")]).await.status, 404);
}

async fn first_sign_ins_make_one_user_if_the_provider_is_set_to(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let provider = Provider::start(&site, "corp", json!({"create_users": true})).await;
    let sign_in = async |claims: Value| {
        let browser = site.browser();
        let away = site.authorize(&browser, &[]).await.press(BUTTON).await;
        let tokens = site.tokens(&provider.log_in(&browser, &away, claims).await).await;
        site.admin_get(&format!("/users/{}", id_claims(&tokens)["sub"].as_str().unwrap())).await
    };
    let bea = json!({"email": "bea@example.com", "email_verified": true, "name": "Bea"});
    let users = join_all((0..4).map(|_| sign_in(bea.clone()))).await;
    assert!(users.iter().all(|user| *user == users[0]), "{users:?}");
    assert_eq!(users[0]["username"], "corp:bea@example.com");
    assert_eq!(users[0]["attributes"], bea);

    let heir = sign_in(merged(bea.clone(), json!({"sub": "up-2"}))).await;
    assert!(heir["id"] != users[0]["id"] && heir["username"].is_null(), "{heir}");
    let unverified = sign_in(merged(bea, json!({"sub": "up-3", "email_verified": "false", "name": ["?"]}))).await;
    assert_eq!((&unverified["username"], &unverified["attributes"]), (&json!("corp:up-3"), &json!({})));
    assert_eq!(site.admin_get("/users").await["items"].as_array().unwrap().len(), 4);
}

#[tokio::test]
async fn every_fault_in_an_id_token_is_refused_and_named() {
    let (site, provider) = linked(Backend::Sqlite).await;
    let (browser, now) = (site.browser(), site.server.clock.now().seconds());
    for (changes, cause) in [
        (json!({"iss": format!("{}/", provider.issuer)}), "iss is another"),
        (json!({"aud": "other"}), "aud is not"),
        (json!({"aud": []}), "aud is not"),
        (json!({"aud": [CLIENT_ID, "other"], "azp": CLIENT_ID}), "aud is not"),
        (json!({"azp": "other"}), "azp is another"),
        (json!({"exp": now - 60}), "has expired"),
        (json!({"exp": null}), "lacks exp"),
        (json!({"exp": "soon"}), "malformed"),
        (json!({"iat": now - 601}), "iat is too old"),
        (json!({"iat": now + 61}), "in the future"),
        (json!({"nbf": now + 61}), "in the future"),
        (json!({"auth_time": 1e300}), "in the future"),
        (json!({"nonce": "other"}), "nonce is from another"),
        (json!({"nonce": null}), "lacks nonce"),
        (json!({"sub": ""}), "must not be empty"),
        (json!({"sub": "up-1\0"}), "control characters"),
    ] {
        let status = if changes["nonce"] == "other" { 400 } else { 502 };
        provider.log_in(&browser, &leave(&browser).await, changes).await.assert_shows(status, cause);
    }
    let unsigned = |claims: &Value| format!("{}.{}.", base64url(r#"{"alg":"none"}"#), base64url(claims.to_string()));
    let forgeries: [fn(&Value) -> String; 3] = [|claims| sign(&new_key(), claims), unsigned, |_| "text".to_owned()];
    for forge in forgeries {
        let away = leave(&browser).await;
        let answer = provider.answer(&away, &forge(&provider.claims(&away, json!({}))));
        browser.open(&answer).await.assert_shows(502, "the ID token is refused");
    }
    assert!(!is_signed_in(&browser).await);
    let unusual = json!({"aud": [CLIENT_ID], "azp": CLIENT_ID, "exp": now as f64 + 0.5, "iat": now + 60});
    provider.log_in(&browser, &leave(&browser).await, unusual).await.assert_shows(200, "Signed in as");
}

#[tokio::test]
async fn an_answer_counts_once_in_its_own_browser_from_its_own_provider() {
    let (site, provider) = linked(Backend::Sqlite).await;
    Provider::start(&site, "rival", json!({})).await;
    let (browser, stranger) = (site.browser(), site.browser());
    let answer = async || {
        let away = leave(&browser).await;
        provider.answer(&away, &provider.id_token(&away, json!({})))
    };
    browser.open(&format!("{}0", answer().await)).await.assert_shows(400, "iss is another issuer");
    browser.open(answer().await.split("&iss=").next().unwrap()).await.assert_shows(400, "lacks the iss");
    browser.open(&answer().await.replace("code=", "code=0")).await.assert_shows(400, "answered 400");
    browser.open(&format!("{}&error=%3Cb%3E_down", answer().await)).await.assert_shows(400, "the error b_down");
    let cancelled = browser.open(&answer().await.replace("code=", "error=access_denied&x=")).await;
    cancelled.assert_shows(403, "was not completed");
    assert!(cancelled.click("Start again").await.has_button(BUTTON));
    let late = answer().await;
    site.server.clock.advance(15 * 60);
    browser.open(&late).await.assert_shows(400, "used, expired");
    assert!(!is_signed_in(&browser).await);

    let url = answer().await;
    leave(&stranger).await;
    stranger.open(&url).await.assert_shows(400, "from another browser");
    browser.open(&url.replace("/corp/", "/rival/")).await.assert_shows(400, "from another browser");
    browser
        .open(&with_query("/sign-in/providers/%00/callback", &[("state", "\0")]))
        .await
        .assert_shows(404, "not offered");
    browser.open(&url).await.assert_shows(200, "Signed in as");
    browser.open(&url).await.assert_shows(400, "used, expired");
}

#[tokio::test]
async fn a_login_is_never_called_fresher_than_the_provider_says() {
    let (site, provider) = linked(Backend::Sqlite).await;
    let (browser, now) = (site.browser(), || site.server.clock.now().seconds());
    let leave_with = async |more: &[(&str, &str)]| site.authorize(&browser, more).await.press(BUTTON).await;
    let auth_time = async |back: Page| id_claims(&site.tokens(&back).await)["auth_time"].as_i64();

    let away = leave_with(&[]).await;
    assert!(!sent(&away).contains_key("prompt") && sent(&away).contains_key("max_age"));
    let back = provider.log_in(&browser, &away, json!({"auth_time": now() - 9000})).await;
    assert_eq!(auth_time(back).await, Some(now() - 9000));

    let away = leave_with(&[("max_age", "600")]).await;
    assert_eq!(sent(&away)["max_age"], "600");
    let stale = provider.log_in(&browser, &away, json!({"auth_time": now() - 9000})).await;
    stale.assert_shows(400, "a recent sign-in is needed");
    let away = stale.click("Start again").await.press(BUTTON).await;
    let back = provider.log_in(&browser, &away, json!({"auth_time": now() - 500})).await;
    assert_eq!(auth_time(back).await, Some(now() - 500));

    for ignored in [json!({"auth_time": now() - 500}), json!({"auth_time": null})] {
        let away = leave_with(&[("prompt", "login")]).await;
        assert_eq!([&sent(&away)["prompt"], &sent(&away)["max_age"]], ["login", "0"]);
        provider.log_in(&browser, &away, ignored).await.assert_shows(400, "a recent sign-in is needed");
    }
    // A provider's clock may be a little off either way.
    for (skew, told) in [(-20, -20), (20, 0)] {
        site.server.clock.advance(100);
        let away = leave_with(&[("prompt", "login")]).await;
        let back = provider.log_in(&browser, &away, json!({"auth_time": now() + skew})).await;
        assert_eq!(auth_time(back).await, Some(now() + told));
    }

    provider.log_in(&browser, &leave(&browser).await, json!({"auth_time": null})).await;
    assert_eq!(auth_time(site.authorize(&browser, &[]).await).await, None);
    assert!(site.authorize(&browser, &[("max_age", "86400")]).await.has_button(BUTTON));
}

#[tokio::test]
async fn totp_still_applies_and_makes_the_login_no_fresher() {
    let (site, provider) = linked(Backend::Sqlite).await;
    let totp = site.signed_in("alice").await.open("/account/totp").await;
    let scan = totp.form().fill("current_password", PASSWORD).press("Continue").await;
    let key = scan.body.split("secret key\">").nth(1).unwrap().split('<').next().unwrap();
    let code = || TotpSecret::from_base32(key).unwrap().code_at(site.server.clock.now());
    scan.form().fill("code", &code()).press("Turn on").await.assert_shows(200, "recovery codes");
    site.server.clock.advance(30);

    let (browser, long_ago) = (site.browser(), site.server.clock.now().seconds() - 9000);
    let away = site.authorize(&browser, &[]).await.press(BUTTON).await;
    let second_step = provider.log_in(&browser, &away, json!({"auth_time": long_ago})).await;
    second_step.assert_shows(200, "Enter your code");
    assert!(!is_signed_in(&browser).await);
    let back = second_step.form().fill("code", &code()).press("Continue").await;
    assert_eq!(id_claims(&site.tokens(&back).await)["auth_time"], long_ago);
}

#[tokio::test]
async fn a_providers_configuration_is_checked_and_followed() {
    let (site, provider) = linked(Backend::Sqlite).await;
    let (browser, valid) = (site.browser(), provider.script.lock().configuration.clone());
    let configure = |changes| provider.script.lock().configuration = merged(valid.clone(), changes);
    for (changes, cause) in [
        (json!({"issuer": format!("{}/", provider.issuer)}), "its issuer differs"),
        (json!({"authorization_endpoint": "javascript:alert(1)"}), "authorization_endpoint must be an https URL"),
        (json!({"jwks_uri": null}), "lacks jwks_uri"),
        (json!({"padding": "x".repeat(1 << 20)}), "larger than"),
    ] {
        configure(changes);
        leave(&browser).await.assert_shows(502, cause);
    }

    configure(json!({"token_endpoint_auth_methods_supported": ["client_secret_post"]}));
    for secret in [Some("the next secret"), None] {
        site.server.admin("PATCH", "/providers/corp", json!({"client_secret": secret})).await.ok();
        provider.log_in(&browser, &leave(&browser).await, json!({})).await.assert_shows(200, "Signed in as");
        let (header, form) = provider.script.lock().exchange.clone();
        assert_eq!((header, form["client_id"].as_str()), (None, CLIENT_ID));
        assert_eq!(form.get("client_secret").map(String::as_str), secret);
    }
}

#[tokio::test]
async fn the_console_asks_for_a_fresh_login_only_the_second_time() {
    let (site, provider) = linked(Backend::Sqlite).await;
    site.server.admin("PUT", "/operators/alice", Value::Null).await.ok();
    let (browser, long_ago) = (site.browser(), site.server.clock.now().seconds() - 3600);
    let away = browser.open("/console/new-scope").await.press(BUTTON).await;
    assert!(!sent(&away).contains_key("prompt"));
    let stale = provider.log_in(&browser, &away, json!({"auth_time": long_ago})).await;
    let away = stale.click("Sign in again").await.press(BUTTON).await;
    assert_eq!([&sent(&away)["max_age"], &sent(&away)["prompt"]], ["0", "login"]);
    let fresh = provider.log_in(&browser, &away, json!({})).await;
    assert!(fresh.has_button("Create scope") && !fresh.body.contains("Sign in again"), "{}", fresh.body);
}

#[tokio::test]
async fn a_stored_request_gives_away_no_token() {
    let (site, _provider) = linked(Backend::Sqlite).await;
    let tokens = site.tokens(&site.authorize(&site.signed_in("alice").await, &[]).await).await;
    let (browser, hint) = (site.browser(), ("id_token_hint", tokens.text("id_token")));
    let pushed = Reply::to(site.client.form("/oauth/par", &[("response_type", "code"), hint])).await.ok();
    let uri = ("request_uri", pushed.text("request_uri"));
    for param in [hint, uri] {
        sent(&site.authorize(&browser, &[param]).await.press(BUTTON).await);
    }
    let hosted = json!({"login_url": "https://host.example/login"});
    site.server.admin("PATCH", &format!("/clients/{}", site.client.id), hosted).await.ok();
    for param in [hint, uri] {
        let challenge = site.authorize(&browser, &[param]).await.param("login_challenge").unwrap();
        assert_eq!(site.admin_get(&format!("/login-challenges/{challenge}")).await["subject"], "alice");
    }
    let stored = site.server.database.dump().await;
    for secret in [hint.1, uri.1.rsplit(':').next().unwrap()] {
        assert!(!stored.contains(secret) && !stored.contains(&hex(secret.as_bytes())), "{secret}");
    }
}

#[tokio::test]
async fn a_time_that_the_provider_does_not_give_is_not_reported() {
    let site = Site::start(Backend::Sqlite, json!({})).await;
    let (provider, browser) = (Provider::start(&site, "corp", json!({"create_users": true})).await, site.browser());
    let away = super::site::post(&browser, "/sign-in", &[("provider", "corp")]).await;
    let mut page = browser.open("/").await;
    page.reply = away;
    provider.log_in(&browser, &page, json!({"auth_time": null})).await.assert_shows(200, "Signed in as");
    let claims = id_claims(&site.tokens(&site.authorize(&browser, &[]).await).await);
    assert_eq!(claims.get("auth_time"), None);
}

#[tokio::test]
async fn a_provider_neither_plants_nor_spoils_the_address_of_a_user_with_a_password() {
    let site = Site::start(Backend::Sqlite, json!({})).await;
    let provider = Provider::start(&site, "corp", json!({"create_users": true})).await;
    site.server.admin("PUT", "/users/alice/identities/corp", json!({"upstream_subject": "up-1"})).await.ok();
    let address = json!({"email": "alice@example.com", "email_verified": true});
    let sign_in = async |subject: &str| {
        let browser = site.browser();
        provider.log_in(&browser, &leave(&browser).await, merged(address.clone(), json!({"sub": subject}))).await;
        site.browser().open("/sign-in").await.sign_in("alice@example.com", PASSWORD).await.status
    };
    assert_eq!(sign_in("up-1").await, 400);
    site.server.admin("PATCH", "/users/alice", json!({"attributes": address})).await.ok();
    assert_eq!(sign_in("a twin").await, 200);
}
