//! A form that one browser sends twice gives the first result.

use std::collections::BTreeSet;

use reqwest::Method;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestServer, on_both_stores};

use crate::account::mailbox;
use crate::account::security_key::SecurityKey;
use crate::account::visitor::{NEW_PASSWORD, PASSWORD, Visitor, is_signed_in, recovery_codes_on, secret_on};
use crate::console::desk::all_fields;
use crate::pages::site::{CHALLENGE, Site, register};

on_both_stores!(every_form_is_sent_twice, a_code_that_cannot_be_made_again_is_replaced);

/// Posted by apps, scripts and providers, or only on the way to a provider, where each try gets a `state` of its own.
const NO_FORMS: [&str; 8] = [
    "/authorize",
    "/connect/wallet",
    "/oauth/authorize",
    "/oauth/logout",
    "/oauth/register",
    "/sign-in/providers/{id}/logout",
    "/account/references",
    "/account/providers",
];

struct Impatient<'a> {
    server: &'a TestServer,
    browser: Browser,
    /// The routes to which no form has been sent yet.
    untried: BTreeSet<&'static str>,
}

impl Impatient<'_> {
    async fn at(&mut self, route: &str, action: &str, typed: &[(&str, &str)]) -> Page {
        let page = self.browser.open(route).await;
        self.send(&page, action, typed).await
    }

    async fn send(&mut self, page: &Page, action: &str, typed: &[(&str, &str)]) -> Page {
        self.send_form(&page.part_with(&format!("action=\"{action}\"")), action, typed).await
    }

    /// A double click, whose first answer never arrives, and then a reload.
    async fn send_form(&mut self, form: &Page, action: &str, typed: &[(&str, &str)]) -> Page {
        let mut fields = all_fields(form);
        fields.retain(|(name, _)| typed.iter().all(|field| field.0 != name));
        fields.extend(typed.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned())));
        let request = || self.browser.request(Method::POST, action).form(&fields);
        let entries = self.audited().await.len();
        let (lost, second) = tokio::join!(Reply::to(request()), self.browser.send(request()));
        let reloaded = self.browser.send(request()).await;

        assert!(lost.status < 400, "{action}: {} {}", lost.status, lost.body);
        let outcome = |reply: &Reply| {
            (reply.status, reply.header("location").split("code=").next().unwrap().to_owned(), reply.body.clone())
        };
        assert_eq!([outcome(&second), outcome(&reloaded)], [outcome(&lost), outcome(&lost)], "{action}");
        let done = self.audited().await.split_off(entries);
        assert_eq!(done.len(), done.iter().collect::<BTreeSet<_>>().len(), "{action}: {done:?}");
        self.untried.retain(|route| !matches(route, action));
        if reloaded.header("location").starts_with('/') {
            return self.browser.open(reloaded.header("location")).await;
        }
        let mut page = form.clone();
        page.reply = reloaded;
        page
    }

    async fn audited(&self) -> Vec<String> {
        let log = self.server.admin("GET", "/audit-log?limit=200", Value::Null).await.ok().json;
        log["items"].as_array().unwrap().iter().rev().map(|entry| entry["action"].to_string()).collect()
    }
}

fn matches(route: &str, path: &str) -> bool {
    let [route, path] = [route, path].map(|text| text.split('/').collect::<Vec<_>>());
    route.len() == path.len()
        && route.iter().zip(path).all(|(wanted, segment)| wanted.starts_with('{') || *wanted == segment)
}

async fn every_form_is_sent_twice(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    let rules = include_str!("../console/rules.txt").lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let posted = rules
        .filter(|rule| rule.len() == 3 && rule[1].contains("POST") && rule[0] != "credentials")
        .map(|rule| rule[2]);
    let untried = posted.filter(|route| !route.starts_with("/admin/") && !NO_FORMS.contains(route)).collect();
    let mut user = Impatient { server: &server, browser: Browser::new(&server), untried };
    sign_in_every_way(&mut user, &mail).await;
    let ann = std::mem::replace(&mut user.browser, Browser::new(&server));
    let setup = server.server.issue_setup_route().await.unwrap().unwrap();
    user.at(setup.expose_secret(), "/setup", &[("username", "olga"), ("password", PASSWORD)]).await;
    user.at("/console", "/console/guide", &[("name", "First")]).await;
    let olga = std::mem::replace(&mut user.browser, ann);
    use_apps(&mut user).await;
    user.browser = olga;
    use_console(&mut user).await;
    assert_eq!(user.untried, BTreeSet::new());
}

async fn sign_in_every_way(user: &mut Impatient<'_>, mail: &mailbox::Mailbox) {
    let (server, address) = (user.server, "ann@mail.example");
    user.at("/sign-up", "/sign-up", &[("username", "ann"), ("email", address), ("password", PASSWORD)]).await;
    mail.one_for(server, address).await;
    user.at("/account/email", "/account/email", &[]).await;
    user.at(mail.one_for(server, address).await.link(), "/account/email/confirm", &[]).await;
    user.at("/forgot-password", "/forgot-password", &[("email", address)]).await;
    user.at(mail.one_for(server, address).await.link(), "/reset-password", &[("password", NEW_PASSWORD)]).await;
    user.at("/account/password", "/account/password", &[("current_password", NEW_PASSWORD), ("password", PASSWORD)])
        .await;
    Visitor::sign_in(server, "ann", PASSWORD).await;
    user.at("/account", "/account/browsers/sign-out", &[]).await;

    let scan = user.at("/account/totp", "/account/totp", &[("current_password", PASSWORD)]).await;
    let code = secret_on(&scan).code_at(server.clock.now());
    let codes = recovery_codes_on(&user.send(&scan, "/account/totp/confirm", &[("code", &code)]).await);
    let proof = [("current_password", PASSWORD), ("code", &codes[0])];
    let codes = recovery_codes_on(&user.at("/account/totp", "/account/totp/change", &proof).await);
    let password = [("username", "ann"), ("password", PASSWORD)];
    user.at("/sign-out", "/sign-out", &[]).await;
    let asked = user.at("/sign-in", "/sign-in", &password).await;
    user.send(&asked, "/sign-in/code", &[("code", &codes[0])]).await;
    // Back.
    user.browser.open("/sign-in/code").await.assert_shows(200, "Signed in as");

    let (mut key, page) = (SecurityKey::new(), user.browser.open("/account/passkeys").await);
    user.send(&page, "/account/passkeys", &[("credential", &key.create(&page))]).await;
    user.at("/account/passkeys", "/account/passkeys/recovery-codes", &[]).await;
    let asked = user.at("/sign-in", "/sign-in", &password).await;
    user.send(&asked, "/sign-in/passkey", &[("credential", &key.sign(&asked))]).await;
    let page = user.browser.open("/sign-in").await;
    user.send_form(&page.part_with("data-passkey"), "/sign-in", &[("credential", &key.sign(&page))]).await;
    let page = user.browser.open("/account/passkeys").await;
    user.send(&page, "/account/passkeys/remove", &[("passkey_id", button_value(&page, "passkey_id"))]).await;
    assert!(is_signed_in(&user.browser).await);
    let stored = server.database.dump().await;
    assert!(codes.iter().chain(user.browser.cookies().values()).all(|secret| !stored.contains(secret)));
}

fn button_value<'a>(page: &'a Page, name: &str) -> &'a str {
    page.body.split_once(&format!("name=\"{name}\" value=\"")).unwrap().1.split_once('"').unwrap().0
}

async fn use_apps(user: &mut Impatient<'_>) {
    let server = user.server;
    server.admin("PUT", "/scopes/read", json!({"attributes": ["city"]})).await.ok();
    let grants = ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"];
    let app = register(server, json!({"client_id": "shop", "grant_types": grants, "consent": "always"})).await;
    let request = format!(
        "/oauth/authorize?client_id=shop&response_type=code&scope=read&code_challenge={CHALLENGE}&code_challenge_method=S256"
    );
    let consent = user.at(&request, "/oauth/details", &[("attribute.city", "Oslo")]).await;
    let code = user.send(&consent, "/oauth/consent", &[("decision", "allow")]).await.code();
    crate::pages::site::exchange_as(&app, &code, &[]).await.ok();
    for (decision, text) in [("allow", "is connected"), ("deny", "")] {
        let device = Reply::to(app.form("/oauth/device_authorization", &[("scope", "read")])).await.ok();
        let consent = user.at("/device", "/device", &[("user_code", device.text("user_code"))]).await;
        assert!(user.send(&consent, "/oauth/consent", &[("decision", decision)]).await.body.contains(text));
    }

    register(server, json!({"client_id": "wallet", "user_tokens": true})).await;
    let page = user.at("/account", "/account/links", &[("label", "Phone")]).await;
    let link = page.body.split_once("class=\"secret\">").unwrap().1.split_once('<').unwrap().0;
    user.at(link, "/connect", &[]).await;
    user.at("/account", "/account/tokens", &[("label", "Laptop")]).await;
    assert_eq!(server.database.count("sessions").await, 3);
    for (action, name) in [
        ("/account/tokens/revoke", "session_id"),
        ("/account/sessions/revoke", "session_id"),
        ("/account/apps/remove", "client_id"),
    ] {
        let form = user.browser.open("/account").await.part_with(action);
        user.send(&form, action, &[(name, button_value(&form, name))]).await;
    }
    user.at("/oauth/logout", "/oauth/logout/confirm", &[]).await;
}

/// Under `/console`: the page, where its form goes, and what is typed into it.
const CONSOLE_FORMS: &str = "
    new-app?kind=spa        new-app                        name=New&redirect_uris=https://new.example/back
    apps/spare/credentials  apps/spare/secret              overlap_seconds=1h
    apps/spare/credentials  apps/spare/app-keys
    apps/spare/credentials  apps/spare/app-keys/revoke
    apps/spare/owners       apps/spare/owners              user=bob
    apps/spare/owners       apps/spare/owners/remove
    apps/spare              apps/spare/recoverable
    apps/wallet/settings    apps/wallet/settings           name=Renamed
    sessions                session-lookup                 token=SESSION
    sessions/SESSION        sessions/SESSION/revoke
    incident                incident                       user=bob
    apps/spare              apps/spare/disable
    apps/spare              apps/spare/enable
    apps/spare              apps/spare/delete
    new-provider            new-provider                   id=gh&name=GitHub&issuer=https://github.com&client_id=us&client_secret=hush
    providers/gh            providers/gh                   name=Work
    providers/gh            providers/gh/delete
    new-scope               new-scope                      name=pay
    scopes/pay              scopes/pay                     description=Pay
    scopes/pay              scopes/pay/delete
    settings/admin-tokens   settings/admin-tokens          name=host&rights=users:read
    settings/admin-tokens   settings/admin-tokens/revoke
    settings/branding       settings/branding              name=Bank
    settings/operators      settings/operators             user=bob
    settings/operators      settings/operators/remove      user=bob
    settings/webhooks       settings/webhooks              url=http://127.0.0.1:9/&events=reuse
    settings/webhooks       settings/webhooks/remove
    signing-keys            signing-keys/rotate            algorithm=ES256
    signing-keys            signing-keys/withdraw
    new-user                new-user                       id=cy&username=cy&email=cy@mail.example
    users/cy                users/cy/invite
    users/cy                users/cy/reset-link
    users/cy/edit           users/cy/edit                  username=cyd
    users/bob               users/bob/unlock
    users/bob               users/bob/remove-passkey
    users/bob               users/bob/remove-totp
    users/bob               users/bob/disable
    users/bob               users/bob/enable
    users/bob               users/bob/delete";

async fn use_console(user: &mut Impatient<'_>) {
    let server = user.server;
    let bob = Visitor::new(server, "bob").await;
    bob.enrol(server).await;
    SecurityKey::new().add_on(&bob.open("/account/passkeys").await).await;
    for _ in 0..10 {
        Visitor::sign_in(server, "bob", "wrong").await;
    }
    let app = server.client(json!({"client_id": "spare", "rotation": "grace"})).await;
    let (lost, session) = (server.mint(&app, "bob", "write").await, server.mint(&app, "bob", "write").await);
    server.mint(&app, "bob", "write").await;
    for _ in 0..2 {
        server.clock.advance(60);
        app.refresh(lost.refresh_token()).await;
    }
    for line in CONSOLE_FORMS.trim().replace("SESSION", session.text("session_id")).lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let [page, action] = [words[0], words[1]].map(|route| format!("/console/{route}"));
        let typed: Vec<_> =
            words[2..].iter().flat_map(|query| query.split('&')).filter_map(|pair| pair.split_once('=')).collect();
        let answer = user.at(&page, &action, &typed).await;
        if answer.body.contains("name=\"confirmed\"") {
            user.send(&answer, &action, &[]).await;
        }
    }
}

async fn a_code_that_cannot_be_made_again_is_replaced(backend: Backend) {
    for (mode, start) in [("query", "code="), ("form_post", "name=\"code\" value=\"")] {
        let site = Site::start(backend, json!({})).await;
        let pushed = Reply::to(site.client.form("/oauth/par", &site.request(&[("response_mode", mode)]))).await.ok();
        let named = [("client_id", site.client.id.as_str()), ("request_uri", pushed.text("request_uri"))];
        let consent = site.browser.authorize(&named).await.sign_in("alice", PASSWORD).await;
        let allow = async || {
            let answer = consent.press("Allow").await;
            Some(
                format!("{}{}", answer.header("location"), answer.body)
                    .split_once(start)?
                    .1
                    .split(['&', '"'])
                    .next()?
                    .to_owned(),
            )
        };
        let (first, second) = (allow().await.unwrap(), allow().await.unwrap());
        let tokens = site.exchange(&second, &[]).await.ok();
        assert_eq!(site.exchange(&first, &[]).await.status, 400);
        assert_eq!(allow().await, None);
        assert!(site.client.is_active(tokens.access_token()).await);
    }
}

#[tokio::test]
async fn a_browser_that_has_moved_on_or_been_thrown_out_gets_no_old_answer() {
    let server = TestServer::start(Backend::Sqlite).await;
    let ann = Visitor::new(&server, "ann").await;
    let chosen_id = async || ann.open("/sign-in?form_id=x").await.form().values("form_id")[0].to_owned();
    assert_ne!(chosen_id().await, chosen_id().await);
    let sign_in = ann.open("/sign-in").await;
    for _ in 0..2 {
        sign_in.sign_in("ann", PASSWORD).await;
        assert!(ann.is_signed_in().await);
        ann.open("/sign-out").await.press("Sign out").await;
    }
    sign_in.sign_in("ann", PASSWORD).await;
    let scan = ann.begin_enrolment(PASSWORD).await;
    let form = scan.form().fill("code", &secret_on(&scan).code_at(server.clock.now()));
    let codes = recovery_codes_on(&form.clone().press("Turn on").await);
    server.clock.advance(14 * 60);
    assert_eq!(recovery_codes_on(&form.clone().press("Turn on").await), codes);
    server.admin("POST", "/revocations", json!({"subject": "ann"})).await.ok();
    assert!(form.press("Turn on").await.has_button("Sign in"));
}

#[tokio::test]
async fn the_page_that_answers_a_browsers_form_has_an_address_for_that_browser_alone() {
    let server = TestServer::start(Backend::Sqlite).await;
    let ann = Visitor::new(&server, "ann").await;
    let from = format!("{}/account/totp", server.url);
    let ann = Visitor { browser: ann.browser.with_header("sec-fetch-mode", "navigate").with_header("referer", &from) };
    let refused = ann.begin_enrolment("wrong").await;
    ann.open(refused.url.as_str()).await.assert_shows(400, "password is wrong");
    let scan = ann.begin_enrolment(PASSWORD).await;
    let before = Browser::new(&server);
    before.set_cookies(ann.browser.cookies());
    let page = scan.form().fill("code", &secret_on(&scan).code_at(server.clock.now())).press("Turn on").await;
    let address = page.url.as_str();

    ann.open(scan.url.as_str()).await.assert_shows(200, "Two-step sign-in is on");
    assert_eq!(recovery_codes_on(&ann.open(address).await), recovery_codes_on(&page));
    assert!(!server.database.dump().await.contains(&recovery_codes_on(&page)[0]));
    for other in [before, Browser::new(&server)] {
        assert!(other.open(address).await.has_button("Sign in"));
    }
    server.clock.advance(15 * 60);
    ann.open(address).await.assert_shows(200, "Two-step sign-in is on");
}
