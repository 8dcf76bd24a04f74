//! Two-step sign-in.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_core::encoding::hex;
use tokenwheel_testkit::{Backend, Page, TestServer, on_both_stores};

use crate::account::visitor::{PASSWORD, Visitor, audited, enter_code, recovery_codes_on, secret_on};

on_both_stores!(
    a_secret_survives_a_change_of_the_key_that_encrypts_it,
    enrolling_takes_the_password_and_a_code,
    a_password_alone_signs_nobody_in,
    a_code_works_once_even_in_a_race,
    guesses_are_throttled_for_the_user_and_logged_once,
    recovery_codes_work_once_and_can_be_renewed,
    turning_it_off_takes_the_password_and_a_code,
    operators_can_be_made_to_keep_it,
);

async fn code_page(server: &TestServer) -> Page {
    let (_, page) = Visitor::sign_in(server, "ann", PASSWORD).await;
    page.assert_shows(200, "Enter your code");
    page
}

async fn change(ann: &Visitor, button: &str, password: &str, code: &str) -> Page {
    ann.open("/account/totp").await.form().fill("current_password", password).fill("code", code).press(button).await
}

async fn enrolling_takes_the_password_and_a_code(backend: Backend) {
    let server = TestServer::start(backend).await;
    let (ann, bob) = (Visitor::new(&server, "ann").await, Visitor::new(&server, "bob").await);
    let (elsewhere, _) = Visitor::sign_in(&server, "ann", PASSWORD).await;
    let app = server.client(json!({})).await;
    let session = server.mint(&app, "ann", "read").await;
    ann.begin_enrolment("wrong").await.assert_shows(400, "current password is wrong");

    let scan = ann.begin_enrolment(PASSWORD).await;
    let (secret, form) = (secret_on(&scan), scan.form());
    let code = secret.code_at(server.clock.now());
    let stolen = [("enrolment", form.values("enrolment")[0]), ("code", &code)];
    assert_eq!(bob.post("/account/totp/confirm", &stolen).await.status, 409);
    let mistyped = form.fill("code", "12345").press("Turn on").await;
    mistyped.assert_shows(400, "That code is wrong");
    assert!(elsewhere.is_signed_in().await);
    let codes = recovery_codes_on(&mistyped.form().fill("code", &code).press("Turn on").await);

    assert_eq!((codes.len(), ann.is_signed_in().await, elsewhere.is_signed_in().await), (10, true, false));
    app.refresh(session.refresh_token()).await.ok();
    enter_code(&code_page(&server).await, &code).await.assert_shows(400, "has been used");
    assert_eq!(audited(&server, "user:ann").await, ["totp_enabled"]);
    let (stored, page) = (server.database.dump().await, ann.open("/account/totp").await);
    for secret in codes.iter().chain([&secret.for_typing()]) {
        for secret in [secret.clone(), secret.replace(['-', ' '], "")] {
            assert!(
                ![&stored, &page.body]
                    .iter()
                    .any(|text| text.contains(&secret) || text.contains(&hex(secret.as_bytes())))
            );
        }
    }
}

async fn a_password_alone_signs_nobody_in(backend: Backend) {
    let server = TestServer::start(backend).await;
    let phone = Visitor::new(&server, "ann").await.enrol(&server).await;
    let (ann, page) = Visitor::sign_in(&server, "ann", PASSWORD).await;
    ann.browser.set_cookies([("tw_sign_in".to_owned(), ann.browser.cookies()["tw_second_step"].clone())].into());
    assert!(!ann.is_signed_in().await);
    enter_code(&page, &phone.next_code(&server)).await.assert_shows(200, "Your account");

    let late = code_page(&server).await;
    server.clock.advance(600);
    enter_code(&late, &phone.next_code(&server)).await.assert_shows(410, "has expired");
    let overtaken = code_page(&server).await;
    server.admin("PATCH", "/users/ann", json!({"password": "another one"})).await.ok();
    enter_code(&overtaken, &phone.next_code(&server)).await.assert_shows(410, "has expired");
}

async fn a_code_works_once_even_in_a_race(backend: Backend) {
    let server = TestServer::start(backend).await;
    let phone = Visitor::new(&server, "ann").await.enrol(&server).await;
    let other_node = match backend {
        Backend::Postgres => Some(server.another_node().await),
        Backend::Sqlite => None,
    };
    let nodes = [&server, other_node.as_ref().unwrap_or(&server)].repeat(2);
    for code in [phone.next_code(&server), phone.recovery_codes[0].clone()] {
        let pages = join_all(nodes.iter().map(|node| code_page(node))).await;
        let mut statuses: Vec<_> =
            join_all(pages.iter().map(|page| enter_code(page, &code))).await.iter().map(|page| page.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 400, 400, 400]);
    }
}

async fn guesses_are_throttled_for_the_user_and_logged_once(backend: Backend) {
    let server = TestServer::start(backend).await;
    let phone = Visitor::new(&server, "ann").await.enrol(&server).await;
    for _ in 0..5 {
        assert_eq!(enter_code(&code_page(&server).await, "0").await.status, 400);
    }
    let page = code_page(&server).await;
    for wait in ["870", "840"] {
        let refused = enter_code(&page, &phone.next_code(&server)).await;
        assert_eq!((refused.status, refused.header("retry-after")), (429, wait));
    }
    assert_eq!(audited(&server, "user:ann").await, ["totp_enabled", "sign_in_throttled"]);
    enter_code(&page, &phone.recovery_codes[0]).await.assert_shows(200, "Your account");
    server.clock.advance(840);
    enter_code(&code_page(&server).await, &phone.next_code(&server)).await.assert_shows(200, "Your account");
}

async fn recovery_codes_work_once_and_can_be_renewed(backend: Backend) {
    let server = TestServer::start(backend).await;
    let ann = Visitor::new(&server, "ann").await;
    let old = ann.enrol(&server).await.recovery_codes;
    let bobs = Visitor::new(&server, "bob").await.enrol(&server).await.recovery_codes;
    let recover =
        async |code: &str| enter_code(&code_page(&server).await.click("Use a recovery code").await, code).await;
    recover(&old[0].to_uppercase().replace('-', " ")).await.assert_shows(200, "Recovery codes left: 9");
    recover(&old[0]).await.assert_shows(400, "Enter a recovery code");
    assert_eq!(recover(&bobs[0]).await.status, 400);

    let new = recovery_codes_on(&change(&ann, "Replace recovery codes", PASSWORD, &old[1]).await);
    assert_eq!([recover(&old[2]).await.status, recover(&new[2]).await.status], [400, 200]);
    let used = "recovery_code_used";
    assert_eq!(audited(&server, "user:ann").await, ["totp_enabled", used, used, "recovery_codes_renewed", used]);
}

async fn turning_it_off_takes_the_password_and_a_code(backend: Backend) {
    let server = TestServer::start(backend).await;
    let ann = Visitor::new(&server, "ann").await;
    let code = ann.enrol(&server).await.next_code(&server);
    change(&ann, "Turn off", "wrong", &code).await.assert_shows(400, "password is wrong");
    change(&ann, "Turn off", PASSWORD, "").await.assert_shows(400, "code is wrong");
    change(&ann, "Turn off", PASSWORD, &code).await.assert_shows(200, "authenticator app is removed");
    assert!(Visitor::sign_in(&server, "ann", PASSWORD).await.0.is_signed_in().await);
    assert_eq!(server.database.count("recovery_codes").await, 0);
    assert_eq!(audited(&server, "user:ann").await, ["totp_enabled", "totp_disabled"]);
}

async fn operators_can_be_made_to_keep_it(backend: Backend) {
    let server = TestServer::start_with(backend, |settings| settings.require_operator_totp = true).await;
    let ann = Visitor::new(&server, "ann").await;
    let code = ann.enrol(&server).await.next_code(&server);
    assert!(ann.open("/account/totp").await.has_button("Turn off"));
    server.admin("PUT", "/operators/ann", Value::Null).await.ok();
    assert!(!ann.open("/account/totp").await.has_button("Turn off"));
    assert_eq!(ann.open("/console/users").await.url.path(), "/console/users");
    let off = [("change", "off"), ("current_password", PASSWORD), ("code", &code)];
    assert!(ann.post("/account/totp/change", &off).await.body.contains("must keep"));
    code_page(&server).await;

    server.admin("DELETE", "/users/nobody/totp", Value::Null).await.assert_problem(404, "nobody");
    server.admin("DELETE", "/users/ann/totp", Value::Null).await.ok();
    for route in ["/console", "/console/users"] {
        ann.open(route).await.assert_shows(200, "Operators need this");
    }
    assert_eq!(ann.post("/console/users/ann/delete", &[]).await.header("location"), "/account/totp");
    assert_eq!(audited(&server, "admin-token").await.last().unwrap(), "remove_totp");
}

async fn a_secret_survives_a_change_of_the_key_that_encrypts_it(backend: Backend) {
    let server = TestServer::start(backend).await;
    let phone = Visitor::new(&server, "ann").await.enrol(&server).await;
    for step in ["/token-key-rotations", "/token-key-withdrawals"] {
        server.admin("POST", step, json!({})).await.ok();
        let (ann, asked) = Visitor::sign_in(&server, "ann", PASSWORD).await;
        enter_code(&asked, &phone.next_code(&server)).await;
        assert!(ann.is_signed_in().await, "{step}");
    }
}
