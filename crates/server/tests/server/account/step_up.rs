//! `amr` and `acr`, and apps that need a second step.

use serde_json::{Value, json};
use tokenwheel_core::methods::{ONE_STEP, TWO_STEP};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, on_both_stores};

use crate::account::mailbox::ISSUER;
use crate::account::security_key::SecurityKey;
use crate::account::visitor::{Visitor, enter_code, secret_on};
use crate::flows::site::{id_claims, jwt_part};
use crate::pages::site::{PASSWORD, Site};

on_both_stores!(tokens_say_how_the_user_signed_in, an_app_that_needs_a_second_step_has_the_user_add_one);

const OPENID: (&str, &str) = ("scope", "openid read");

async fn start(backend: Backend, mut client: Value) -> Site {
    (client["scopes"], client["consent"]) = (json!(["openid", "read", "write"]), json!("skip"));
    Site::start_with(backend, client, |settings| settings.issuer = ISSUER.parse().ok()).await
}

/// Checks that every token of the login says the same, after a refresh too.
async fn how(site: &Site, redirect: &Page) -> Value {
    let first = site.exchange(&redirect.code(), &[]).await.ok();
    site.server.clock.advance(1);
    let later = site.client.refresh(first.refresh_token()).await.ok();
    let introspected = site.client.introspect(later.access_token()).await.ok().json;
    let all = [id_claims(&first), id_claims(&later), jwt_part(later.access_token(), 1), introspected];
    let mut said = all.map(|claims| json!([claims["acr"], claims["amr"], claims["auth_time"]])).to_vec();
    said.dedup();
    assert!(said.len() == 1 && said[0][2].is_i64(), "{said:?}");
    json!([said[0][0], said[0][1]])
}

async fn tokens_say_how_the_user_signed_in(backend: Backend) {
    let mut site = start(backend, json!({})).await;
    assert_eq!(how(&site, &site.log_in(&[OPENID]).await).await, json!([ONE_STEP, ["pwd"]]));
    let alice = Visitor { browser: site.browser.clone() };
    let (phone, mut key) = (alice.enrol(&site.server).await, SecurityKey::new());
    key.add_on(&alice.open("/account/passkeys").await).await;

    site.browser = Browser::new(&site.server);
    assert_eq!(
        how(&site, &key.use_on(&site.authorize(&[OPENID]).await).await).await,
        json!([TWO_STEP, ["pop", "mfa"]])
    );
    let asked = async || site.consent_page(&[OPENID, ("prompt", "login")]).await;
    assert_eq!(how(&site, &key.use_on(&asked().await).await).await, json!([TWO_STEP, ["pwd", "pop", "mfa"]]));
    let by_code =
        enter_code(&asked().await.click("Use your authenticator app").await, &phone.next_code(&site.server)).await;
    assert_eq!(how(&site, &by_code).await, json!([TWO_STEP, ["pwd", "otp", "mfa"]]));
}

async fn an_app_that_needs_a_second_step_has_the_user_add_one(backend: Backend) {
    let site = start(backend, json!({"require_second_step": true})).await;
    let asked = site.consent_page(&[OPENID, ("acr_values", ONE_STEP)]).await;
    asked.assert_shows(200, "needs a second step");
    site.assert_refused(&site.authorize(&[("prompt", "none")]).await, "interaction_required", "second step");
    site.assert_refused(&asked.press("Cancel").await, "access_denied", "");

    let form = asked.click("Add an authenticator app").await.form();
    let scan = form.fill("current_password", PASSWORD).press("Continue").await;
    let codes = scan.form().fill("code", &secret_on(&scan).code_at(site.server.clock.now())).press("Turn on").await;
    assert_eq!(how(&site, &codes.click("I have saved them").await).await, json!([TWO_STEP, ["pwd", "otp", "mfa"]]));
}

#[tokio::test]
async fn acr_values_ask_for_a_second_step_in_their_order() {
    let site = start(Backend::Sqlite, json!({})).await;
    for values in ["unknown", &format!("{ONE_STEP} {TWO_STEP}")] {
        assert_eq!(how(&site, &site.log_in(&[OPENID, ("acr_values", values)]).await).await[0], ONE_STEP);
    }
    let asked = site.authorize(&[OPENID, ("acr_values", &format!("unknown {TWO_STEP}"))]).await;
    let codes = SecurityKey::new().add_on(&asked.click("Add a passkey").await).await;
    assert_eq!(how(&site, &codes.click("I have saved them").await).await[0], TWO_STEP);
}

#[tokio::test]
async fn no_other_way_to_tokens_gets_around_it() {
    let site = Site::start(Backend::Sqlite, json!({"user_tokens": true})).await;
    let consent = site.consent_page(&[]).await;
    site.change_client(json!({"require_second_step": true})).await;
    consent.press("Allow").await.assert_shows(200, "needs a second step");
    let alice = Visitor { browser: site.browser.clone() };
    let refused = alice.post("/account/tokens", &[("client_id", &site.client.id), ("label", "Laptop")]).await;
    assert!(refused.status == 400 && refused.body.contains("needs a second step"));

    site.change_client(json!({"login_url": "https://host.example/login"})).await;
    let path = format!("/login-challenges/{}", site.authorize(&[]).await.param("login_challenge").unwrap());
    assert_eq!(site.server.admin("GET", &path, Value::Null).await.json["second_step"], true);
    let accept = async |amr: Value| {
        site.server.admin("POST", &format!("{path}/accept"), json!({"subject": "ann", "amr": amr})).await
    };
    accept(json!(["pwd"])).await.assert_problem(400, "second step");
    let back = site.browser.open(accept(json!(["sms", "mfa"])).await.ok().text("redirect_to")).await;
    assert_eq!(site.claims(&back.press("Allow").await).await["amr"], json!(["sms", "mfa"]));
}

#[tokio::test]
async fn a_device_can_ask_for_one() {
    let site =
        Site::start(Backend::Sqlite, json!({"grant_types": ["urn:ietf:params:oauth:grant-type:device_code"]})).await;
    let device = Reply::to(site.client.form("/oauth/device_authorization", &[("acr_values", TWO_STEP)])).await.ok();
    let page = site.browser.open(device.text("verification_uri_complete")).await.press("Continue").await;
    page.sign_in("alice", PASSWORD).await.assert_shows(200, "needs a second step");
}
