//! Who gets in, and where.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::console::desk::{CONFIRMED, Desk, PASSWORD, assert_done, assert_shows, post, signed_in};

on_both_stores!(each_role_gets_only_its_own_pages, an_operator_cannot_lock_themself_out);

async fn each_role_gets_only_its_own_pages(backend: Backend) {
    let desk = Desk::start(backend).await;
    desk.server.client(json!({"client_id": "other", "name": "Another app"})).await;
    let (owner, user) = (signed_in(&desk.server, "owen").await, signed_in(&desk.server, "ursula").await);
    assert_done(&desk.post("/console/apps/shop/owners", &[("user", "Owen")]).await);
    for (route, statuses) in [
        ("/console", [200, 200, 403]),
        ("/console/apps/shop", [200, 403, 403]),
        ("/console/dashboard/shop", [200, 200, 403]),
        ("/console/dashboard/shop/users.csv", [200, 200, 403]),
        ("/console/dashboard/other", [200, 403, 403]),
        ("/console/dashboard/other/users.csv", [200, 403, 403]),
        ("/console/dashboard/missing", [404, 403, 403]),
    ] {
        for (browser, status) in [&desk.browser, &owner, &user].into_iter().zip(statuses) {
            assert_eq!(browser.open(route).await.status, status, "{route}");
        }
        assert_eq!(Browser::new(&desk.server).open(route).await.url.path(), "/sign-in");
    }
    let own = owner.open("/console").await;
    assert!(own.body.contains("Shop") && !own.body.contains("Another app") && !own.body.contains("Audit log"));
    assert_eq!(post(&owner, "/console/apps/shop/delete", &[CONFIRMED]).await.status, 403);

    assert_done(&desk.post("/console/apps/shop/owners/remove", &[("subject", "id-owen")]).await);
    assert_eq!(owner.open("/console/dashboard/shop").await.status, 403);
    desk.server.admin("DELETE", "/operators/id-olga", Value::Null).await.ok();
    assert_eq!(desk.open("/console/apps").await.status, 403);
}

async fn an_operator_cannot_lock_themself_out(backend: Backend) {
    let desk = Desk::start(backend).await;
    for route in [
        "users/id-olga/disable",
        "users/id-olga/delete",
        "users/id-olga/remove-totp",
        "users/id-olga/remove-passkey",
        "settings/operators/remove",
    ] {
        let refused = desk.post(&format!("/console/{route}"), &[("subject", "id-olga"), CONFIRMED]).await;
        assert_shows(&refused, 409, "yourself");
    }
    assert_eq!(desk.open("/console/users").await.status, 200);

    let colleague = signed_in(&desk.server, "oscar").await;
    assert_done(&desk.post("/console/settings/operators", &[("user", "oscar"), CONFIRMED]).await);
    assert_done(&post(&colleague, "/console/settings/operators/remove", &[("subject", "id-olga"), CONFIRMED]).await);
    assert_eq!(desk.open("/console/users").await.status, 403);
}

#[tokio::test]
async fn an_old_sign_in_can_look_and_revoke_but_change_nothing_else() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (tokens, route) = (desk.server.mint(&desk.app, "ann", "read").await, "/console/settings/admin-tokens");
    desk.server.clock.advance(15 * 60 - 1);
    assert!(!desk.open(route).await.body.contains("Sign in again"));
    assert_shows(&desk.post(route, &[("name", "early"), ("rights", "all")]).await, 200, "tw_admin_");
    desk.server.clock.advance(1);

    let urgent = ["/revoke", "/incident", "/session-lookup", "/apps/{id}/disable", "/signing-keys/withdraw"];
    let actions =
        include_str!("rules.txt").lines().filter(|rule| rule.starts_with("operator") && rule.contains("POST"));
    for action in actions.map(|rule| rule.split_whitespace().nth(2).unwrap()) {
        if !urgent.iter().any(|end| action.ends_with(end)) {
            let action = action.replace("apps/{id}", "apps/shop").replace("{id}", "ann");
            let refused = desk.post(&action, &[("name", "late"), ("rights", "all"), ("user", "ann"), CONFIRMED]).await;
            assert_shows(&refused, 403, "sign in again first");
        }
    }
    assert_eq!(desk.api("/audit-log?actor=operator:id-olga").await["items"].as_array().unwrap().len(), 1);
    assert_done(&desk.post(&format!("{route}/revoke"), &[("token_name", "early"), CONFIRMED]).await);
    assert_done(&desk.post(&format!("/console/sessions/{}/revoke", tokens.text("session_id")), &[CONFIRMED]).await);

    let refused = desk.post("/console/users/ann/reset-link", &[]).await;
    assert_shows(&refused, 403, "/sign-in?return_to=%2Fconsole%2Fusers%2Fann\"");
    let back = desk.open(route).await.click("Sign in again").await.sign_in("olga", PASSWORD).await;
    assert!(back.url.path() == route && !back.body.contains("Sign in again"));
    assert_shows(&desk.post(route, &[("name", "late"), ("rights", "all")]).await, 200, "tw_admin_");
}

#[tokio::test]
async fn a_post_without_the_forms_token_changes_nothing() {
    let desk = Desk::start(Backend::Sqlite).await;
    let request = desk.browser.request(Method::POST, "/console/apps/shop/delete").form(&[CONFIRMED]);
    assert_eq!(desk.browser.send(request).await.status, 403);
    assert_eq!(desk.open("/console/apps/shop/delete?confirmed=yes").await.status, 405);
    assert_eq!(desk.api("/clients/shop").await["name"], "Shop");
}

#[tokio::test]
async fn signing_in_leads_back_to_the_page_under_an_issuer_with_a_path() {
    let issuer = "http://127.0.0.1:1/auth".parse().unwrap();
    let desk = Desk::start_with(Backend::Sqlite, |settings| settings.issuer = Some(issuer)).await;
    let page = Browser::new(&desk.server).open("/auth/console/users?user=olga").await.sign_in("olga", PASSWORD).await;
    let page = page.click("New user").await.form().fill("username", "OLGA").press("Create user").await;
    page.assert_shows(409, "value=\"OLGA\"");
    assert!(!page.body.contains("=\"/console") && !page.body.contains("=\"/assets"));
    desk.open("/auth/console/apps/shop").await.assert_shows(200, "Shop");
}

#[tokio::test]
async fn with_an_admin_listener_operators_have_only_that() {
    let listen = ([127, 0, 0, 1], 0).into();
    let desk = Desk::start_with(Backend::Sqlite, |settings| settings.admin_listen = Some(listen)).await;
    let owner = signed_in(&desk.server, "owen").await;
    desk.server.admin("PUT", "/clients/shop/owners/id-owen", Value::Null).await.ok();
    assert_eq!(owner.open("/console/dashboard/shop").await.status, 200);

    let cookies: Vec<_> = desk.browser.cookies().iter().map(|(name, value)| format!("{name}={value}")).collect();
    for (route, public, private) in [
        ("/console", 403, 200),
        ("/console/users", 404, 200),
        ("/console/dashboard/shop", 403, 200),
        ("/sign-in", 200, 200),
        ("/oauth/authorize", 400, 404),
    ] {
        let request = desk.server.http.get(format!("http://{}{route}", desk.server.server.admin_address()));
        let on_private = Reply::to(request.header("cookie", cookies.join("; "))).await;
        assert_eq!((desk.open(route).await.status, on_private.status), (public, private), "{route}");
    }
}

#[tokio::test]
async fn a_rename_before_the_confirmation_cannot_change_who_becomes_an_operator() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (meant, other) = (signed_in(&desk.server, "oscar").await, signed_in(&desk.server, "ursula").await);
    let route = "/console/settings/operators";
    assert_shows(&desk.post(route, &[("user", "oscar")]).await, 200, "name=\"subject\" value=\"id-oscar\"");
    desk.server.admin("PATCH", "/users/id-oscar", json!({"username": "renamed"})).await.ok();
    desk.server.admin("PATCH", "/users/id-ursula", json!({"username": "oscar"})).await.ok();
    assert_done(&desk.post(route, &[("subject", "id-oscar"), ("user", "oscar"), CONFIRMED]).await);
    assert_eq!(meant.open("/console/users").await.status, 200);
    assert_eq!(other.open("/console/users").await.status, 403);
}
