//! A form that one browser sends twice gives the first result.

use std::collections::{BTreeMap, BTreeSet};

use reqwest::Method;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestServer, on_both_stores};

use crate::account::mailbox;
use crate::account::security_key::SecurityKey;
use crate::account::visitor::{NEW_PASSWORD, PASSWORD, Visitor, is_signed_in, recovery_codes_on, secret_on};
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
        let mut fields = form.form().fields;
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
    use_apps(&mut user).await;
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

/// Finds the console's forms by following its links, until none is left that has not been sent.
async fn use_console(user: &mut Impatient<'_>) {
    let server = user.server;
    let setup = server.server.issue_setup_route().await.unwrap().unwrap();
    user.at(setup.expose_secret(), "/setup", &[("username", "olga"), ("password", PASSWORD)]).await;

    server
        .admin("POST", "/users", json!({"id": "bob", "username": "bob", "attributes": {"email": "bob@mail.example"}}))
        .await
        .ok();
    let app = server.client(json!({"client_id": "spare", "rotation": "grace"})).await;
    let session = server.mint(&app, "bob", "write").await;
    let _ = session;
    loop {
        let forms = console_forms(&user.browser).await;
        let new = forms.iter().filter(|(action, _)| user.untried.iter().any(|route| matches(route, action)));
        let Some((action, page)) = new.min_by_key(|(action, _)| action.ends_with("/delete")) else { break };
        let answer = user.send(page, action, &[]).await;
        if answer.body.contains("name=\"confirmed\"") {
            user.send(&answer, action, &[]).await;
        }
    }
}

async fn console_forms(browser: &Browser) -> BTreeMap<String, Page> {
    let (mut queue, mut seen, mut forms) = (vec!["/console".to_owned()], BTreeSet::new(), BTreeMap::new());
    while let Some(route) = queue.pop() {
        if seen.insert(route.split('?').next().unwrap().to_owned()) {
            let page = browser.open(&route).await;
            let after = |start| {
                page.body.split(start).skip(1).map(|rest| format!("/console{}", rest.split('"').next().unwrap()))
            };
            queue.extend(after("href=\"/console"));
            forms.extend(after("method=\"post\" action=\"/console").map(|action| (action, page.clone())));
        }
    }
    forms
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
