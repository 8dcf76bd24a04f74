//! `/users/me`, and the verifications that it reports.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::profiles::attributes_app::{App, fill};

on_both_stores!(
    each_scope_gives_its_own_part,
    an_access_token_lasts_two_hours,
    failures_follow_rfc_6750,
    a_required_app_key_is_checked,
    only_the_operator_decides_and_only_for_the_details_checked,
);

/// Checks that ids are UUIDs, and takes them out.
fn without_ids(mut me: Value) -> Value {
    for list in me.as_object_mut().unwrap().values_mut().filter_map(Value::as_array_mut) {
        for item in list.iter_mut().filter(|item| item.get("currency").or(item.get("level")).is_some()) {
            assert_eq!(item.as_object_mut().unwrap().remove("id").unwrap().as_str().unwrap().len(), 36);
        }
    }
    me
}

async fn each_scope_gives_its_own_part(backend: Backend) {
    let app = App::fractal(backend).await;
    let wallet = json!({"wallet_address": "bc1q", "wallet_currency": "BTC"});
    let attributes = json!({"email": "a@example.com", "full_name": "Ann A", "wallet_address": "bc1q", "wallet_currency": "BTC", "note": "private"});
    app.change_ann(json!({"attributes": attributes})).await;
    let case = |status: Option<&str>, details: &Value| json!([{"level": "wallet", "status": status, "credential": status, "details": details}]);
    let (emails, wallets) = (json!([{"address": "a@example.com"}]), json!([{"address": "bc1q", "currency": "BTC"}]));
    for (scope, mut expected) in [
        ("", json!({})),
        ("contact:read", json!({"emails": emails})),
        ("email:read", json!({"emails": emails})),
        ("person.full_name:read institution.company_name:read", json!({"person": {"full_name": "Ann A"}})),
        ("verification.plus:read", json!({"verification_cases": []})),
        ("verification.wallet:read", json!({"verification_cases": case(Some("pending"), &Value::Null)})),
        ("verification.wallet.details:read", json!({"wallets": wallets, "verification_cases": case(None, &wallet)})),
        (
            "verification.wallet:read verification.wallet.details:read",
            json!({"wallets": wallets, "verification_cases": case(Some("pending"), &wallet)}),
        ),
    ] {
        let tokens = app.server.mint(&app.client, "ann", scope).await;
        let me = app.me(&tokens).await.ok();
        let v2 = Reply::to(app.server.request(Method::GET, "/v2/users/me").bearer_auth(tokens.access_token())).await;
        assert_eq!((&v2.json, me.header("cache-control")), (&me.json, "no-store"));
        expected["uid"] = "ann".into();
        assert_eq!(without_ids(me.json), expected, "{scope}");
    }

    let tokens = app.server.mint(&app.client, "ann", "email:read person.full_name:read").await;
    app.change_client(json!({"scopes": ["email:read"]})).await.ok();
    app.change_ann(json!({"permissions": ["email:read", "person.full_name:read"]})).await;
    assert_eq!(app.me(&tokens).await.json, json!({"emails": emails}));
}

async fn an_access_token_lasts_two_hours(backend: Backend) {
    let app = App::fractal(backend).await;
    let tokens = app.server.mint(&app.client, "ann", "").await;
    app.server.clock.advance(7199);
    app.me(&tokens).await.ok();
    app.server.clock.advance(1);
    app.me(&tokens).await.assert_error(401, "invalid_token", "expired");
    app.server.clock.advance(400 * 86_400);
    app.me(&app.client.refresh(tokens.refresh_token()).await).await.ok();
}

async fn a_required_app_key_is_checked(backend: Backend) {
    let app = App::fractal(backend).await;
    let tokens = app.server.mint(&app.client, "ann", "").await;
    app.change_client(json!({"require_app_key": true})).await.ok();
    app.me(&tokens).await.assert_error(403, "invalid_app_key", "missing");
    let key = app.server.admin("POST", &format!("/clients/{}/app-keys", app.client.id), json!({})).await.ok();
    let request = app.server.request(Method::GET, "/users/me").bearer_auth(tokens.access_token());
    Reply::to(request.header("x-app-key", key.text("key"))).await.ok();
}

async fn failures_follow_rfc_6750(backend: Backend) {
    let app = App::fractal(backend).await;
    let bare = app.server.get("/users/me").await;
    assert_eq!((bare.status, bare.header("www-authenticate")), (401, "Bearer realm=\"tokenwheel\""));
    let preflight = Reply::to(app.server.request(Method::OPTIONS, "/v2/users/me")).await.ok();
    assert!(preflight.header("access-control-allow-headers").contains("Authorization"));

    let (live, revoked) =
        (app.server.mint(&app.client, "ann", "").await, app.server.mint(&app.client, "ann", "").await);
    app.client.revoke(revoked.refresh_token()).await.ok();
    let foreign = app.server.mint(&app.server.client(json!({"scopes": ["uid:read"]})).await, "ann", "uid:read").await;
    for token in ["nonsense", live.refresh_token(), revoked.access_token(), foreign.access_token()] {
        let refusal = Reply::to(app.server.request(Method::GET, "/users/me").bearer_auth(token)).await;
        assert_eq!((refusal.status, refusal.header("access-control-allow-origin")), (401, "*"));
        assert!(refusal.header("www-authenticate").contains("error=\"invalid_token\""));
    }

    let namesake = json!({"profile": "fractal", "client_id": "ann", "grant_types": ["client_credentials"]});
    let its_own = app.server.client(namesake).await.token(&[("grant_type", "client_credentials")]).await.ok();
    app.me(&its_own).await.assert_error(403, "insufficient_scope", "not a user's");

    app.server.server.store().close().await;
    let trouble = app.me(&live).await;
    assert_eq!((trouble.status, trouble.header("retry-after")), (503, "1"));
}

async fn only_the_operator_decides_and_only_for_the_details_checked(backend: Backend) {
    let app = App::fractal(backend).await;
    let tokens = app.server.mint(&app.client, "ann", "verification.sow:read").await;
    let status = async || {
        let case = app.me(&tokens).await.ok().json["verification_cases"][0].clone();
        format!("{} {}", case["status"].as_str().unwrap(), case["credential"].as_str().unwrap())
    };
    app.review("ann", "sow", json!({"status": "approved"})).await.ok();
    assert_eq!(status().await, "done approved");
    let page = app.open("verification.sow:read", &[]).await;
    let form = page.form().fill("attribute.source_of_wealth", "Salary").with("status", "approved");
    form.with("attribute.verifications", "approved").press("Continue").await;
    assert_eq!(status().await, "pending pending");

    let stale = json!({"status": "approved", "details": {"source_of_wealth": null}});
    app.review("ann", "sow", stale).await.assert_problem(409, "source_of_wealth");
    assert_eq!(status().await, "pending pending");
    app.review("ann", "sow", json!({"status": "approved", "details": {"source_of_wealth": "Salary"}})).await.ok();
    fill(&app.open("email:read", &[]).await, &[("email", "ann@example.com")]).await;
    assert_eq!(app.attributes().await, json!({"source_of_wealth": "Salary", "email": "ann@example.com"}));
    assert_eq!(status().await, "done approved");

    for source in ["Lottery", "Salary"] {
        app.change_ann(json!({"attributes": {"source_of_wealth": source}})).await;
        assert_eq!(status().await, "pending pending");
    }
    let listed = app.get("/users/ann/verifications").await;
    assert_eq!(listed["items"][0]["changed_attributes"], json!(["email", "source_of_wealth"]));
    app.review("ann", "sow", json!({"status": "rejected"})).await.ok();
    assert_eq!(status().await, "done rejected");

    app.review("nobody", "sow", json!({"status": "approved"})).await.assert_problem(404, "nobody");
    app.review("ann", "sow", json!({"status": "fine"})).await.assert_problem(400, "status");
    app.review("ann", "SOW", json!({"status": "approved"})).await.assert_problem(400, "lower-case");
    app.server.admin("DELETE", "/users/ann", Value::Null).await.ok();
    assert_eq!(app.server.database.count("reviews").await, 0);
}
