//! Markup in any name stays text.

use std::collections::BTreeSet;

use reqwest::Url;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply};

use crate::console::desk::{Desk, assert_shows};

const MARKUP: &str = "\"'></textarea><x-planted/>?#&";
/// A scope's name cannot hold a double quote.
const SCOPE: &str = "'><x-planted/>";

#[track_caller]
fn assert_inert(reply: &Reply) {
    assert!(!reply.body.contains("<x-planted") && !reply.body.contains("\"'>"), "{}", reply.body);
}

fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

fn attributes<'a>(html: &'a str, start: &'a str) -> impl Iterator<Item = String> + 'a {
    html.split(start).skip(1).map(|rest| format!("/console{}", rest.split('"').next().unwrap().replace("&#38;", "&")))
}

#[tokio::test]
async fn every_page_that_links_lead_to_shows_markup_as_text() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (server, id) = (&desk.server, encoded(MARKUP));
    let app = json!({"client_id": MARKUP, "name": MARKUP, "scopes": [SCOPE], "audiences": [MARKUP],
        "redirect_uris": ["https://app.example/\"'><x-planted/>"]});
    server.client(app).await;
    for (method, path, body) in [
        (
            "POST",
            "/users".to_owned(),
            json!({"id": MARKUP, "username": MARKUP, "role": MARKUP, "attributes": {MARKUP: MARKUP}}),
        ),
        ("PUT", format!("/scopes/{}", encoded(SCOPE)), json!({"description": MARKUP, "attributes": [MARKUP]})),
        ("PUT", "/branding".to_owned(), json!({"name": MARKUP})),
        ("PUT", format!("/operators/{id}"), Value::Null),
        ("PUT", format!("/clients/{id}/owners/{id}"), Value::Null),
        (
            "POST",
            "/sessions".to_owned(),
            json!({"client_id": MARKUP, "subject": MARKUP, "scope": SCOPE, "label": MARKUP}),
        ),
        ("POST", "/admin-tokens".to_owned(), json!({"name": MARKUP, "rights": ["all"]})),
    ] {
        server.admin(method, &path, body).await.ok();
    }
    desk.consent(MARKUP, MARKUP, SCOPE).await;
    desk.add_passkey(MARKUP, MARKUP).await;

    let (mut queue, mut seen, mut forms) = (vec!["/console".to_owned()], BTreeSet::new(), BTreeSet::new());
    let mut with_markup = 0;
    while let Some(route) = queue.pop() {
        let path = Url::parse(&server.url).unwrap().join(&route).unwrap().path().to_owned();
        if path.ends_with(".csv") || !seen.insert(path) {
            continue;
        }
        let page = desk.open(&route).await;
        assert_eq!(page.status, 200, "{route}");
        assert_inert(&page);
        // Without it, a form that is sent twice acts twice.
        for form in page.body.split("method=\"post\"").skip(1) {
            assert!(form.split("</form>").next().unwrap().contains("name=\"form_id\""), "{route}: {form}");
        }
        with_markup += usize::from(page.body.contains("&#60;x-planted"));
        queue.extend(attributes(&page.body, "href=\"/console"));
        forms.extend(attributes(&page.body, "method=\"post\" action=\"/console"));
    }
    assert!(with_markup >= 15 && forms.len() >= 20, "{with_markup} {forms:?}");

    // Questions, errors and kept values. The broken JSON keeps the larger forms from succeeding.
    let names = ["name", "user", "username", "others", "attributes", "url", "key_id", "token_name", "logo", MARKUP];
    for route in forms {
        assert_inert(&desk.post(&route, &names.map(|name| (name, MARKUP))).await);
    }
    for route in ["users?user=", "sessions?client_id=", "audit-log?actor=", "dashboard/shop?search=", "users/x"] {
        let page = desk.open(&format!("/console/{route}{id}")).await;
        assert_inert(&page);
        assert_shows(&page, if route == "users/x" { 404 } else { 200 }, "&#60;x-planted");
    }
}
