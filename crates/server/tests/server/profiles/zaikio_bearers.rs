//! Zaikio's scope prefixes: organizations that connect an app, and client credentials for those that have.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::profiles::attributes_app::PASSWORD;
use crate::profiles::zaikio_hub::{DEVICE_GRANT, claims, hub};

on_both_stores!(
    an_owner_connects_her_organization,
    she_chooses_only_among_those_that_she_runs,
    client_credentials_reach_only_what_a_bearer_has_granted,
    what_revokes_a_bearer_reaches_its_client_credentials,
    a_device_connects_an_organization,
    an_organizations_code_dies_with_the_person_who_got_it,
    only_an_exchanged_code_connects,
);

const FOR_ACME: &str = "Org/acme.zaikio.organization.r,Org/acme.warehouse.items.r";

async fn an_owner_connects_her_organization(backend: Backend) {
    let app = hub(backend).await;
    app.server.admin("PATCH", "/users/acme", json!({"attributes": {"name": "Acme Print"}})).await.ok();
    let question = app.open("Org.zaikio.organization.r,Org.warehouse.items.r", &[]).await;
    question.assert_shows(200, "the organization <bdi>Acme Print</bdi>");
    let tokens = app.redeem(&question.press("Allow").await).await;
    assert_eq!(tokens.json["bearer"], json!({"id": "acme", "type": "Organization"}));
    assert_eq!(tokens.text("scope"), "zaikio.organization.r,warehouse.items.r");
    let refreshed = app.client.refresh(tokens.refresh_token()).await.ok();
    assert_eq!(claims(&refreshed)["sub"], "Organization/acme");
    app.open(FOR_ACME, &[]).await.code();
    assert_eq!(app.connect("Per.zaikio.person.r").await.json["bearer"]["id"], "ann");
}

async fn she_chooses_only_among_those_that_she_runs(backend: Backend) {
    let app = hub(backend).await;
    for (scope, extra) in [
        ("Org/umbra.warehouse.items.r", ""),
        ("Org/other.warehouse.items.r", ""),
        ("Org/ann.warehouse.items.r", ""),
        ("Org.warehouse.items.r", "other"),
    ] {
        assert_eq!(app.open(scope, &[("tw_for", extra)]).await.param("error").unwrap(), "access_denied", "{scope}");
    }
    app.set_roles(json!({"acme": ["owner"], "umbra": "admin", "gone": ["owner"], "other": ["member"]})).await;
    assert_eq!(
        app.open("Org.warehouse.items.r", &[("prompt", "none")]).await.param("error").unwrap(),
        "interaction_required"
    );
    let choice = app.open("Org.warehouse.items.r", &[]).await;
    assert!(!choice.body.contains("tw_for=other") && !choice.body.contains("tw_for=gone"));
    let question = app.browser.open(&app.url("Org.warehouse.items.r", &[("tw_for", "umbra")])).await;
    assert!(choice.body.contains("tw_for=umbra") && choice.body.contains("Not you?"));
    assert_eq!(choice.press("Cancel").await.param("error").unwrap(), "access_denied");

    app.set_roles(json!({"acme": ["owner"]})).await;
    assert_eq!(question.press("Allow").await.param("error").unwrap(), "access_denied");
    assert_eq!(app.server.database.count("consents").await, 0);
    app.set_roles(json!({"acme": ["owner"], "umbra": ["admin"]})).await;
    assert_eq!(app.redeem(&question.press("Allow").await).await.json["bearer"]["id"], "umbra");
}

async fn client_credentials_reach_only_what_a_bearer_has_granted(backend: Backend) {
    let app = hub(backend).await;
    app.connect(FOR_ACME).await;
    app.connect("zaikio.person.r").await;
    let before = app.server.database.dump().await;
    for (scope, word) in [
        ("Org/other.warehouse.items.r", "bearer_does_not_exist"),
        ("Org/nobody.warehouse.items.r", "bearer_does_not_exist"),
        ("Org/ann.zaikio.person.r", "bearer_does_not_exist"),
        ("Per/acme.warehouse.items.r", "bearer_does_not_exist"),
        ("Org/acme.warehouse.items.rw", "ungranted_scope"),
        ("Org/acme.unknown.r", "scope_is_not_included_in_desired_scopes"),
        ("Org.warehouse.items.r", "malformed_scope"),
        ("Org/.warehouse.items.r", "malformed_scope"),
        ("Org/acme", "malformed_scope"),
        ("Per>Org.warehouse.items.r", "malformed_scope"),
        ("Org/acme.warehouse.items.r,Per/ann.zaikio.person.r", "different_bearer_types"),
        ("Org/acme.warehouse.items.r,zaikio.person.r", "different_bearer_types"),
        ("Org/acme.warehouse.items.r,Org/other.warehouse.items.r", "different_bearer_ids"),
    ] {
        let refusal = app.client_credentials(scope).await;
        refusal.assert_error(400, "invalid_scope", "");
        assert_eq!(refusal.json["errors"], json!({"scopes": [word]}), "{scope}");
    }
    for scope in ["Per/ann.zaikio.person.r", "Org.zaikio.organization.r,zaikio.person.r"] {
        assert_eq!(app.open(scope, &[]).await.param("error").unwrap(), "invalid_scope");
    }
    assert_eq!(app.server.database.dump().await, before);

    for (scope, sub) in [(FOR_ACME, "Organization/acme"), ("Per/ann.zaikio.person.r", "Person/ann")] {
        let tokens = app.client_credentials(scope).await.ok();
        assert_eq!((&claims(&tokens)["sub"], &tokens.json["refresh_token"]), (&json!(sub), &Value::Null));
    }
    let standard = app.server.client(json!({"grant_types": ["client_credentials"]})).await;
    let prefixed = standard.token(&[("grant_type", "client_credentials"), ("scope", "Org/acme.read")]).await;
    assert_eq!((prefixed.text("error"), &prefixed.json["errors"]), ("invalid_scope", &Value::Null));
}

async fn what_revokes_a_bearer_reaches_its_client_credentials(backend: Backend) {
    let app = hub(backend).await;
    app.change_client(json!({"consent": "skip"})).await.ok();
    let connection = format!("/users/acme/apps/{}", app.client.id);
    app.server.admin("DELETE", &connection, Value::Null).await.assert_problem(404, "has not connected");
    for (method, path, body, stays_connected) in [
        ("POST", "/revocations", json!({"subject": "acme"}), true),
        ("DELETE", connection.as_str(), Value::Null, false),
        ("PATCH", "/users/acme", json!({"disabled": true}), false),
    ] {
        app.connect(FOR_ACME).await;
        let tokens = app.client_credentials(FOR_ACME).await.ok();
        app.api("organization", &tokens).await.ok();
        app.server.admin(method, path, body).await.ok();
        assert_eq!(app.api("organization", &tokens).await.status, 401, "{path}");
        assert_eq!(app.client_credentials(FOR_ACME).await.status == 200, stays_connected, "{path}");
    }
}

async fn a_device_connects_an_organization(backend: Backend) {
    let app = hub(backend).await;
    let fields = json!({"profile": "zaikio", "type": "public", "grant_types": [DEVICE_GRANT, "refresh_token"]});
    let device = app.server.client(fields).await;
    let post = async |path: &str, body: Value| Reply::to(app.server.request(Method::POST, path).json(&body)).await;
    let ask = |id: &str, scope: &str| {
        post("/oauth/device_authorizations/authorize.json", json!({"client_id": id, "scope": scope}))
    };
    assert_eq!(ask(&device.id, "Org.read,write").await.json["errors"]["scopes"][0], "different_bearer_types");
    let standard = app.server.client(json!({"type": "public", "grant_types": [DEVICE_GRANT]})).await;
    ask(&standard.id, "read").await.assert_error(400, "unauthorized_client", "zaikio");

    let codes = ask(&device.id, "Org.read").await.ok();
    let poll = || {
        post(
            "/oauth/access_token.json",
            json!({"client_id": device.id, "grant_type": DEVICE_GRANT, "device_code": codes.text("device_code")}),
        )
    };
    let enter = async || app.browser.open(codes.text("verification_uri_complete")).await.press("Continue").await;
    app.set_roles(json!({})).await;
    enter().await.sign_in("ann", PASSWORD).await.assert_shows(403, "owners or admins");
    poll().await.assert_error(400, "authorization_pending", "");
    app.set_roles(json!({"acme": ["admin"]})).await;
    enter().await.press("Allow").await.assert_shows(200, "is connected");
    // The vendor's demo polls twice a second, whatever it is told.
    assert_eq!(poll().await.ok().json["bearer"], json!({"id": "acme", "type": "Organization"}));
}

async fn an_organizations_code_dies_with_the_person_who_got_it(backend: Backend) {
    let app = hub(backend).await;
    let allowed = app.open(FOR_ACME, &[]).await.press("Allow").await;
    app.server.admin("POST", "/revocations", json!({"subject": "ann"})).await.ok();
    app.client.token(&[("grant_type", "authorization_code"), ("code", &allowed.code())]).await.assert_error(
        400,
        "invalid_grant",
        "the person who allowed",
    );
    let log = app.server.admin("GET", "/audit-log?action=institution_connected", Value::Null).await.ok();
    assert_eq!(json!([log.json["items"][0]["actor"], log.json["items"][0]["target"]]), json!(["user:ann", "acme"]));
}

async fn only_an_exchanged_code_connects(backend: Backend) {
    let app = hub(backend).await;
    let allowed = app.open(FOR_ACME, &[]).await.press("Allow").await;
    // As release 0.1.0 left a consent that was in use.
    app.server.database.sql("UPDATE consents SET counted = 1").await;
    assert_eq!(app.client_credentials(FOR_ACME).await.json["errors"]["scopes"][0], "bearer_does_not_exist");
    app.redeem(&allowed).await;
    app.client_credentials(FOR_ACME).await.ok();
}
