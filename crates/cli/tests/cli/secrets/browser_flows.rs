//! What people do in a browser.

use serde_json::json;
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::totp::TotpSecret;
use tokenwheel_server::{Clock, SystemClock};
use tokenwheel_testkit::{Browser, Page, Reply};

use super::run::{App, Run};

/// Redirects to it are read, never followed.
const CALLBACK: &str = "https://app.example/callback";
const VERIFIER: &str = "a-code-verifier-of-at-least-forty-three-characters";

pub async fn setup_and_reset(run: &mut Run, setup_link: &str) {
    let (browser, password) = (Browser::at(&run.url), run.note("the first operator's password"));
    run.note_in_link(setup_link);
    let form = browser.open(setup_link).await.form().fill("username", "olga").fill("password", &password);
    form.press("Create operator").await.reply.ok();
    run.note_cookies(&browser);

    run.admin("POST", "/users", json!({"id": "rita", "username": "rita"})).await.ok();
    let link = run.admin("POST", "/users/rita/password-reset-links", json!({})).await.ok();
    run.note_in_link(link.text("url"));
    let form = browser.open(link.text("url")).await.form().fill("password", &run.note("a password set by a link"));
    form.press("Set password").await.reply.ok();
    run.note_cookies(&browser);
}

pub async fn code_flow_with_totp(run: &mut Run) {
    let (browser, password) = (Browser::at(&run.url), "correct horse battery staple");
    run.admin("POST", "/users", json!({"username": "alice", "password": password})).await.ok();
    let page = browser.open("/account/totp").await;
    // People type their password into the wrong field.
    let page = page.sign_in(password, &run.note("a password that is wrong")).await.sign_in("alice", password).await;
    run.note_cookies(&browser);
    let scan = page.form().fill("current_password", password).press("Continue").await;
    let secret = TotpSecret::from_base32(&note_shown(run, &scan, "secret key\">")[0]).unwrap();
    let enrolled = scan.form().fill("code", &secret.code_at(SystemClock.now())).press("Turn on").await;
    let recovery_codes = note_shown(run, &enrolled, "<li><code>");
    run.note_cookies(&browser);

    let app = run.client("shop", json!({"redirect_uris": [CALLBACK]})).await;
    for second_step in [&secret.code_at(SystemClock.now().plus_seconds(30)), &recovery_codes[0]] {
        let browser = Browser::at(&run.url);
        let page = authorize(&browser, &app).await.sign_in("alice", password).await;
        run.note_cookies(&browser);
        let page = page.form().fill("code", second_step).press("Continue").await;
        run.note_cookies(&browser);
        let code = allow(page).await;
        exchange(run, &app, &code).await.ok();
        exchange(run, &app, &code).await.assert_error(400, "invalid_grant", "");
    }
}

pub async fn host_login(run: &mut Run) {
    let fields = json!({"redirect_uris": [CALLBACK], "login_url": "https://host.example/login"});
    let (app, browser) = (run.client("hosted", fields).await, Browser::at(&run.url));
    let challenge = run.note(authorize(&browser, &app).await.param("login_challenge").unwrap());
    let answer = run.admin("POST", &format!("/login-challenges/{challenge}/accept"), json!({"subject": "ann"})).await;
    run.note_in_link(answer.text("redirect_to"));
    let code = allow(browser.open(answer.text("redirect_to")).await).await;
    run.note_cookies(&browser);
    exchange(run, &app, &code).await.ok();
}

pub async fn device_flow(run: &mut Run) {
    const GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
    let (browser, password) = (Browser::at(&run.url), "a password typed for a device");
    run.admin("POST", "/users", json!({"username": "dev", "password": password})).await.ok();
    let app = run.client("telly", json!({"grant_types": [GRANT, "refresh_token"], "scopes": ["openid"]})).await;
    let codes = run.post(&app, "device_authorization", &[("scope", "openid")]).await.ok();
    let page = browser.open("/device").await.form().fill("user_code", codes.text("user_code")).press("Continue").await;
    page.sign_in("dev", password).await.press("Allow").await.assert_shows(200, "is connected");
    run.note_cookies(&browser);
    run.post(&app, "token", &[("grant_type", GRANT), ("device_code", codes.text("device_code"))]).await.ok();
}

async fn authorize(browser: &Browser, app: &App) -> Page {
    let challenge = base64url(Digest::sha256(VERIFIER.as_bytes()).0);
    let request = [("response_type", "code"), ("client_id", app.id), ("redirect_uri", CALLBACK), ("scope", "read")];
    browser
        .authorize(&[&request[..], &[("code_challenge", &challenge), ("code_challenge_method", "S256")]].concat())
        .await
}

async fn allow(page: Page) -> String {
    if page.has_button("Allow") { page.press("Allow").await } else { page }.code()
}

async fn exchange(run: &mut Run, app: &App, code: &str) -> Reply {
    let params =
        [("grant_type", "authorization_code"), ("code", code), ("redirect_uri", CALLBACK), ("code_verifier", VERIFIER)];
    run.post(app, "token", &params).await
}

/// The text after each `markup`.
fn note_shown(run: &mut Run, page: &Page, markup: &str) -> Vec<String> {
    page.body.split(markup).skip(1).map(|rest| run.note(rest.split('<').next().unwrap())).collect()
}
