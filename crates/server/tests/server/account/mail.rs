//! E-mail addresses, and the mail that confirms one, recovers an account or warns its owner.

use std::sync::atomic::Ordering;

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, TestServer, on_both_stores};

use crate::account::mailbox::{self, wait_until_none};
use crate::account::visitor::{NEW_PASSWORD, PASSWORD, Visitor, enter_code, is_signed_in};
use crate::pages::site::{CHALLENGE, register};

on_both_stores!(
    an_address_counts_only_once_its_owner_has_confirmed_it,
    only_a_verified_address_that_one_user_has_signs_in,
    a_forgotten_password_is_reset_and_the_second_step_stays,
    a_change_of_address_waits_for_the_link_and_tells_the_old_one,
    an_invitation_sets_the_password_and_verifies_the_address,
    a_lock_shows_and_goes_with_a_new_password_or_an_unlock,
    users_are_found_by_the_start_of_a_name_or_an_address,
);

const ANN: &str = "ann@mail.example";

pub async fn add(server: &TestServer, name: &str, address: &str, verified: impl Into<Value>) {
    let attributes = json!({"email": address, "email_verified": verified.into()});
    let user = json!({"id": name, "username": name, "password": PASSWORD, "attributes": attributes});
    server.admin("POST", "/users", user).await.ok();
}

async fn forget(browser: &Browser, address: &str) -> Page {
    browser.open("/forgot-password").await.form().fill("email", address).press("Send link").await
}

async fn set_password(browser: &Browser, link: &str) -> Page {
    browser.open(link).await.form().fill("password", NEW_PASSWORD).press("Set password").await
}

async fn ask_for(visitor: &Visitor, address: &str) -> Page {
    visitor.open("/account/email").await.form().fill("email", address).press("Send link").await
}

async fn sign_up(browser: &Browser, name: &str, address: &str) -> Page {
    let form = browser.open("/sign-up").await.form().fill("username", name).fill("email", address);
    form.fill("password", PASSWORD).press("Create account").await
}

async fn opens(server: &TestServer, name: &str, password: &str) -> Option<String> {
    let page = Visitor::sign_in(server, name, password).await.1;
    Some(page.body.split_once("Signed in as <strong><bdi>")?.1.split_once('<')?.0.to_owned())
}

async fn an_address_counts_only_once_its_owner_has_confirmed_it(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    let ann = Visitor { browser: Browser::new(&server) };
    sign_up(&ann.browser, "ann", "ann@mail.example\r\nBcc: x@y.example").await.assert_shows(400, "e-mail address");
    sign_up(&ann.browser, ANN, ANN).await.assert_shows(400, "must not contain @");
    sign_up(&ann.browser, "ann", ANN).await.assert_shows(200, "A link is on its way");
    let letter = mail.one_for(&server, ANN).await;
    assert_eq!(opens(&server, ANN, PASSWORD).await, None);

    // A scanner, and somebody who is signed in to another account.
    assert!(Browser::new(&server).open(letter.link()).await.has_button("Sign in"));
    Visitor::new(&server, "bob").await.open(letter.link()).await.assert_shows(403, "for another account");
    ann.enrol(&server).await;
    ann.open(letter.link()).await.press("Confirm").await.assert_shows(200, "address is confirmed");
    ann.open(letter.link()).await.assert_shows(200, "address is confirmed");
    Visitor::sign_in(&server, " Ann@Mail.Example", PASSWORD).await.1.assert_shows(200, "Enter your code");

    // Only the mailbox's owner learns that the address is taken.
    let eve = Browser::new(&server);
    sign_up(&eve, "eve", ANN).await.assert_shows(200, "Signed in as");
    eve.open(mail.one_for(&server, ANN).await.link()).await.press("Confirm").await.assert_shows(409, "Another account");
}

async fn only_a_verified_address_that_one_user_has_signs_in(backend: Backend) {
    let server = TestServer::start(backend).await;
    let squatter = json!({"username": ANN, "password": NEW_PASSWORD});
    server.admin("POST", "/users", squatter).await.ok();
    add(&server, "ann", ANN, true).await;
    add(&server, "bob", "bob@mail.example", true).await;
    add(&server, "eve", "bob@mail.example", false).await;
    add(&server, "typed", "typed@mail.example", "true").await;
    add(&server, "kim", "kim@mail.example", true).await;
    for twin in ["one", "two"] {
        add(&server, twin, "shared@mail.example", true).await;
    }
    for (typed, password, account) in [
        (ANN, PASSWORD, Some("ann")),
        (ANN, NEW_PASSWORD, Some(ANN)),
        ("BOB@mail.example", PASSWORD, Some("bob")),
        ("typed@mail.example", PASSWORD, None),
        ("shared@mail.example", PASSWORD, None),
        ("\u{212a}im@mail.example", PASSWORD, None),
    ] {
        assert_eq!(opens(&server, typed, password).await.as_deref(), account, "{typed}");
    }
    server
        .admin(
            "POST",
            "/users",
            json!({"attributes": {"email": "bob@mail.example", "email_verified": true}, "username": "twin"}),
        )
        .await
        .ok();
    assert_eq!(opens(&server, "bob@mail.example", PASSWORD).await.as_deref(), Some("bob"));
    for (name, shares) in [("bob", false), ("one", true)] {
        assert_eq!(
            server.admin("GET", &format!("/users/{name}/security"), Value::Null).await.json["shares_email"],
            shares
        );
    }
    let bobs = json!({"username": "Bob@mail.example"});
    assert_eq!(server.admin("POST", "/users", bobs.clone()).await.status, 409);
    assert_eq!(server.admin("PATCH", "/users/eve", bobs.clone()).await.status, 409);
    server.admin("PATCH", "/users/bob", bobs).await.ok();
}

async fn a_forgotten_password_is_reset_and_the_second_step_stays(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    add(&server, "ann", ANN, true).await;
    let (before, _) = Visitor::sign_in(&server, "ann", PASSWORD).await;
    let phone = before.enrol(&server).await;
    assert!(mail.one_for(&server, ANN).await.text.contains("An authenticator app was added"));

    let app = register(&server, json!({"consent": "skip"})).await;
    let browser =
        Browser::new(&server).with_header("host", "evil.example").with_header("x-forwarded-host", "evil.example");
    let request = [
        ("response_type", "code"),
        ("client_id", &app.id),
        ("scope", "read"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    let asked = browser.authorize(&request).await.click("Forgot password?").await;
    asked.form().fill("email", "ANN@mail.example").press("Send link").await.assert_shows(200, "Check your e-mail");
    let letter = mail.one_for(&server, ANN).await;
    assert!(
        !letter.text.contains("evil")
            && !server.database.dump().await.contains(letter.link().split_once('=').unwrap().1)
    );
    Browser::new(&server).open(letter.link()).await.assert_shows(200, "Choose a new password");

    let second_step = set_password(&browser, letter.link()).await;
    assert!(!is_signed_in(&browser).await && !before.is_signed_in().await);
    assert!(enter_code(&second_step, &phone.next_code(&server)).await.param("code").is_some());
    assert_eq!(browser.open(letter.link()).await.status, 410);
    assert!(mail.one_for(&server, ANN).await.text.contains("Your password was changed"));
}

#[tokio::test]
async fn a_reset_says_the_same_for_any_address_and_goes_only_to_an_account_with_a_password() {
    let (server, mail) = mailbox::start(Backend::Sqlite).await;
    for (name, verified) in [("ann", true), ("unverified", false), ("upstream", true), ("off", true), ("shared", true)]
    {
        add(&server, name, &format!("{name}@mail.example"), verified).await;
    }
    add(&server, "twin", "shared@mail.example", true).await;
    server.admin("PATCH", "/users/upstream", json!({"password": null})).await.ok();
    server.admin("PATCH", "/users/off", json!({"disabled": true})).await.ok();
    let (browser, mut answers) = (Browser::new(&server), Vec::new());
    for name in ["ann", "unverified", "upstream", "off", "shared", "nobody"] {
        let page = forget(&browser, &format!("{name}@mail.example")).await;
        answers.push((page.status, page.url.clone(), page.reply.body));
    }
    answers.dedup();
    assert_eq!(answers.len(), 1);
    let first = mail.one_for(&server, ANN).await;

    for address in [ANN, "nobody@mail.example"] {
        for sent in 1..6 {
            assert_eq!(forget(&browser, address).await.status, if sent < 5 { 200 } else { 429 });
        }
    }
    assert_eq!(mail.take(&server).await.len(), 4);
    let mut refused = 0;
    for number in 0..30 {
        refused += usize::from(forget(&browser, &format!("{number}@mail.example")).await.status == 429);
    }
    assert_eq!(refused, 14, "one caller causes 30 an hour");

    // A link dies with its address.
    let moved = json!({"attributes": {"email": "new@mail.example", "email_verified": true}});
    server.admin("PATCH", "/users/ann", moved).await.ok();
    assert_eq!(browser.open(first.link()).await.status, 410);
}

#[tokio::test]
async fn a_stranger_who_asks_for_a_reset_cannot_choose_where_it_leads() {
    let (server, mail) = mailbox::start(Backend::Sqlite).await;
    add(&server, "ann", ANN, true).await;
    let form = Browser::new(&server).open("/forgot-password?return_to=/device").await.form();
    form.fill("email", ANN).press("Send link").await;
    let letter = mail.one_for(&server, ANN).await;
    assert_eq!(set_password(&Browser::new(&server), letter.link()).await.url.path(), "/account");
}

async fn a_change_of_address_waits_for_the_link_and_tells_the_old_one(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    add(&server, "ann", ANN, true).await;
    let (ann, _) = Visitor::sign_in(&server, "ann", PASSWORD).await;
    let mut links = Vec::new();
    for address in ["old-idea@mail.example", "new@mail.example"] {
        ask_for(&ann, address).await.assert_shows(200, &format!("on its way to <strong><bdi>{address}"));
        links.push(mail.one_for(&server, address).await.link().to_owned());
    }
    assert_eq!(opens(&server, "new@mail.example", PASSWORD).await, None);
    ann.open(&links[1]).await.press("Confirm").await.assert_shows(200, "new@mail.example");
    assert!(mail.one_for(&server, ANN).await.text.contains("Your e-mail address was changed"));
    assert_eq!(ann.open(&links[0]).await.status, 410);
    assert_eq!(
        (opens(&server, ANN, PASSWORD).await, opens(&server, "new@mail.example", PASSWORD).await),
        (None, Some("ann".to_owned()))
    );

    // What a thief has begun ends with the password, and an old cookie begins nothing.
    ask_for(&ann, "thief@mail.example").await;
    let thiefs = mail.one_for(&server, "thief@mail.example").await;
    server.admin("PATCH", "/users/ann", json!({"password": NEW_PASSWORD})).await.ok();
    let (ann, _) = Visitor::sign_in(&server, "ann", NEW_PASSWORD).await;
    assert_eq!(ann.open(thiefs.link()).await.status, 410);
    server.clock.advance(5 * 60);
    let late = ann.post("/account/email", &[("email", "thief@mail.example")]).await;
    assert!(late.header("location").starts_with("/sign-in"));
}

async fn an_invitation_sets_the_password_and_verifies_the_address(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    server.admin("POST", "/users", json!({"id": "ann", "username": "ann", "attributes": {"email": ANN}})).await.ok();
    let invite = async || server.admin("POST", "/users/ann/invitations", Value::Null).await;
    mail.is_down.store(true, Ordering::SeqCst);
    invite().await.ok();
    let held_until = server.clock.now().plus_seconds(60).millis();
    wait_until_none(&server, &format!("SELECT 1 FROM webhook_outbox WHERE attempts = 0 OR due_at = {held_until}"))
        .await;
    mail.is_down.store(false, Ordering::SeqCst);
    server.clock.advance(60);
    let letter = mail.one_for(&server, ANN).await;

    server.clock.advance(6 * 24 * 60 * 60);
    set_password(&Browser::new(&server), letter.link()).await.assert_shows(200, "Your password is set");
    assert_eq!(opens(&server, ANN, NEW_PASSWORD).await.as_deref(), Some("ann"));
    invite().await.assert_problem(400, "has a password already");
}

#[tokio::test]
async fn with_no_mail_server_the_pages_say_whom_to_ask() {
    let server =
        TestServer::start_with(Backend::Sqlite, |settings| settings.mail_from = "help@bank.example".parse().ok()).await;
    add(&server, "ann", ANN, true).await;
    let (ann, _) = Visitor::sign_in(&server, ANN, PASSWORD).await;
    for route in ["/forgot-password", "/account/email"] {
        ann.open(route).await.assert_shows(200, "mailto:help@bank.example");
        assert!(ann.post(route, &[("email", "new@mail.example")]).await.body.contains("sends no e-mail"));
    }
    ann.enrol(&server).await;
    server.admin("POST", "/users/ann/invitations", Value::Null).await.assert_problem(400, "TOKENWHEEL_SMTP_URL");
    assert_eq!(server.database.count("webhook_outbox").await, 0);
}

async fn a_lock_shows_and_goes_with_a_new_password_or_an_unlock(backend: Backend) {
    let server = TestServer::start(backend).await;
    add(&server, "ann", ANN, true).await;
    let is_locked =
        async || !server.admin("GET", "/users/ann/security", Value::Null).await.ok().json["locked_until"].is_null();
    for (typed, password, method, path, body) in [
        (ANN, PASSWORD, "DELETE", "/users/ann/lock", Value::Null),
        ("ann", NEW_PASSWORD, "PATCH", "/users/ann", json!({"password": NEW_PASSWORD})),
    ] {
        for _ in 0..10 {
            assert!(!is_locked().await);
            opens(&server, typed, "wrong").await;
        }
        assert!(is_locked().await && opens(&server, typed, PASSWORD).await.is_none());
        server.admin(method, path, body).await.ok();
        assert!(!is_locked().await && opens(&server, typed, password).await.is_some());
    }
}

async fn users_are_found_by_the_start_of_a_name_or_an_address(backend: Backend) {
    let server = TestServer::start(backend).await;
    add(&server, "ann", "Zoe@mail.example", false).await;
    add(&server, "bob", ANN, true).await;
    for (text, found) in
        [("AN", vec!["ann", "bob"]), ("zoe@", vec!["ann"]), ("%25", vec![]), ("_", vec![]), ("mail", vec![])]
    {
        let users = server.admin("GET", &format!("/users?search={text}"), Value::Null).await.ok().json;
        assert_eq!(
            users["items"].as_array().unwrap().iter().map(|user| &user["id"]).collect::<Vec<_>>(),
            found,
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_link_works_only_while_its_address_is_the_users_alone() {
    let (server, mail) = mailbox::start(Backend::Sqlite).await;
    let browser = Browser::new(&server);
    add(&server, "ann", ANN, true).await;
    let set_verified = async |is: bool| {
        server.admin("PATCH", "/users/ann", json!({"attributes": {"email": ANN, "email_verified": is}})).await.ok()
    };
    forget(&browser, ANN).await;
    assert_eq!(server.admin("DELETE", "/webhooks/mail", Value::Null).await.status, 404);
    let reset = mail.one_for(&server, ANN).await;
    set_verified(false).await;
    assert_eq!(browser.open(reset.link()).await.status, 410);

    server.admin("POST", "/users", json!({"id": "cat", "username": "cat", "attributes": {"email": ANN}})).await.ok();
    server.admin("POST", "/users/cat/invitations", Value::Null).await.ok();
    let invitation = mail.one_for(&server, ANN).await;
    set_verified(true).await;
    assert_eq!(browser.open(invitation.link()).await.status, 410);
    server.admin("POST", "/users/cat/invitations", Value::Null).await.assert_problem(400, "another user has verified");
}
