//! Zaikio's `/api/v1`, its shape of JWT, and the requests of its browser demo.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};
use tokenwheel_verifier::Verifier;

use crate::profiles::attributes_app::App;
use crate::profiles::zaikio_hub::{claims, hub};

on_both_stores!(
    a_logout_ends_the_session_and_lists_its_token,
    an_expired_token_logs_out_only_if_it_is_the_newest,
    the_vendors_shape_of_jwt_is_a_setting_and_both_shapes_work,
    no_id_can_pass_for_another_bearer,
    an_app_reads_its_person_with_the_scope_for_that,
    the_browser_demo_names_no_response_type_and_no_grant_type,
);

const REVOKED: &str = "/api/v1/revoked_access_tokens";

async fn log_out(app: &App, token: &str) -> Reply {
    let request = app.server.request(Method::POST, REVOKED).bearer_auth(token);
    Reply::to(request.json(&json!({"zaikio_hub_revoked_access_token": {}}))).await
}

async fn revoked_ids(app: &App) -> Value {
    app.server.get(&format!("{REVOKED}.json")).await.ok().json["revoked_token_ids"].take()
}

async fn a_logout_ends_the_session_and_lists_its_token(backend: Backend) {
    let app = hub(backend).await;
    let (tokens, other) = (app.connect("zaikio.person.r").await, app.connect("zaikio.person.r").await);
    let before = app.server.database.dump().await;
    let foreign = app.server.request(Method::POST, REVOKED);
    assert_eq!(Reply::to(foreign).await.json["errors"][0], "no_jwt_passed");
    for wrong in ["nonsense", tokens.refresh_token(), &tokens.access_token()[1..]] {
        let refusal = log_out(&app, wrong).await;
        assert_eq!((refusal.status, &refusal.json["errors"][0]), (401, &json!("invalid_jwt")));
    }
    assert_eq!(app.server.database.dump().await, before);

    for _ in 0..2 {
        log_out(&app, tokens.access_token()).await.ok();
    }
    assert_eq!(revoked_ids(&app).await, json!([claims(&tokens)["jti"]]));
    assert_eq!(app.api("person", &tokens).await.status, 401);
    app.client.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");
    app.api("person", &other).await.ok();

    // As simple-oauth2 calls it.
    Reply::to(app.client.form(REVOKED, &[("token", other.refresh_token())])).await.ok();
    assert_eq!(app.api("person", &other).await.status, 401);
    app.server.clock.advance(7200);
    assert_eq!(revoked_ids(&app).await, json!([]));
}

async fn an_expired_token_logs_out_only_if_it_is_the_newest(backend: Backend) {
    let app = hub(backend).await;
    let first = app.connect("zaikio.person.r").await;
    let second = app.client.refresh(first.refresh_token()).await.ok();
    app.server.clock.advance(7200);
    assert_eq!(log_out(&app, first.access_token()).await.status, 401);
    let third = app.client.refresh(second.refresh_token()).await.ok();
    app.server.clock.advance(7200);
    log_out(&app, third.access_token()).await.ok();
    app.client.refresh(third.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");
}

async fn the_vendors_shape_of_jwt_is_a_setting_and_both_shapes_work(backend: Backend) {
    let app = hub(backend).await;
    let theirs = app.connect("zaikio.person.r,warehouse.items.r").await;
    let keys: JwkSet = serde_json::from_value(app.server.get("/api/v1/jwt_public_keys.json").await.ok().json).unwrap();
    assert!(keys.keys.iter().all(|key| json!(key)["kty"] == "RSA"));
    let key = keys.find(&jsonwebtoken::decode_header(theirs.access_token()).unwrap().kid.unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_audience(&["warehouse"]);
    let verified =
        jsonwebtoken::decode::<Value>(theirs.access_token(), &DecodingKey::from_jwk(key).unwrap(), &validation)
            .unwrap()
            .claims;
    let found = json!([verified["sub"], verified["scope"], verified["aud"][0]]);
    assert_eq!(found, json!(["Person/ann", ["zaikio.person.r", "warehouse.items.r"], "warehouse"]));
    assert_eq!(verified["jti"].as_str().unwrap().split('-').map(str::len).collect::<Vec<_>>(), [8, 4, 4, 4, 12]);

    app.change_client(json!({"profile_claims": false})).await.ok();
    let ours = app.client.refresh(theirs.refresh_token()).await.ok();
    assert_eq!(
        json!([claims(&ours)["sub"], claims(&ours)["scope"]]),
        json!(["ann", "zaikio.person.r warehouse.items.r"])
    );
    let (issuer, api) = (&app.server.url, app.server.client(json!({"resource_server": true})).await);
    let verifier =
        Verifier::builder(issuer, issuer).credentials(&api.id, api.secret.as_ref().unwrap()).build().await.unwrap();
    for tokens in [&theirs, &ours] {
        let token = verifier.verify(tokens.access_token()).await.unwrap();
        assert_eq!(token.subject(), Some("ann"));
        token.require_scope("warehouse.items.r").unwrap();
        assert_eq!(api.introspect(tokens.access_token()).await.json["sub"], "ann");
    }

    app.change_client(json!({"profile_claims": true, "access_token_alg": "ES256"})).await.assert_problem(400, "RS256");
    app.server
        .admin("POST", "/clients", json!({"name": "A", "profile_claims": true}))
        .await
        .assert_problem(400, "no claims of its own");
}

async fn no_id_can_pass_for_another_bearer(backend: Backend) {
    let app = hub(backend).await;
    let tokens = app.server.mint(&app.client, "x>Organization/acme", "warehouse.items.r").await;
    assert_eq!(claims(&tokens)["sub"], "Person/x%3EOrganization%2Facme");
    let own = app.client_credentials("warehouse.items.r").await.ok();
    assert_eq!(claims(&own)["sub"], format!("App/{}", app.client.id));
    assert_eq!(app.api("organization", &own).await.status, 403);
}

async fn an_app_reads_its_person_with_the_scope_for_that(backend: Backend) {
    let app = hub(backend).await;
    let of_acme = app.connect("Org.zaikio.organization.r").await;
    let tokens = app.connect("zaikio.person.r").await;
    let person = app.api("person", &tokens).await.ok().json;
    assert_eq!(app.api("person.json", &tokens).await.json, person);
    let found = ["id", "first_name", "name", "full_name", "email", "email_confirmed"].map(|name| &person[name]);
    assert_eq!(json!(found), json!(["ann", "Ann", "Lee", "Ann Lee", "ann@example.com", false]));
    let memberships = person["organization_memberships"].as_array().unwrap().iter();
    let found: Value = memberships
        .map(|one| json!([one["organization"]["id"], one["roles"], one["organization"]["connected"]]))
        .collect();
    assert_eq!(found, json!([["acme", ["owner"], true], ["umbra", ["member"], false]]));
    assert_eq!(app.api("organization.json", &of_acme).await.ok().json["id"], "acme");

    let narrow = app.connect("warehouse.items.r").await;
    for (path, tokens) in [("person", &narrow), ("person", &of_acme), ("organization", &tokens)] {
        let refusal = app.api(path, tokens).await;
        assert_eq!((refusal.status, &refusal.json["errors"][0]), (403, &json!("unpermitted_scope")));
    }
    let standard = app.server.client(json!({"scopes": ["zaikio.person.r"]})).await;
    assert_eq!(app.api("person", &app.server.mint(&standard, "ann", "zaikio.person.r").await).await.status, 401);
    app.server.server.store().close().await;
    assert_eq!(app.api("person", &tokens).await.status, 503);
}

async fn the_browser_demo_names_no_response_type_and_no_grant_type(backend: Backend) {
    let mut app = hub(backend).await;
    let verifier = "a".repeat(43);
    let challenge = base64url(Digest::sha256(verifier.as_bytes()).0);
    let query =
        [("response_type", ""), ("state", ""), ("code_challenge_method", "S256"), ("code_challenge", &challenge)];
    let public = async |app: &App, profile: &str| {
        let uris = [crate::profiles::attributes_app::CALLBACK];
        app.server.client(json!({"profile": profile, "type": "public", "redirect_uris": uris})).await
    };
    app.client = public(&app, "zaikio").await;
    let redirect = app.open("read", &query).await.press("Allow").await;
    // It takes the code from the very start of the query.
    assert!(redirect.header("location").contains("?code="));
    let body = json!({"client_id": app.client.id, "code_verifier": verifier, "code": redirect.code()});
    let post = async |app: &App, path: &str| Reply::to(app.server.request(Method::POST, path).json(&body)).await;
    post(&app, "/oauth/token").await.assert_error(400, "invalid_request", "grant_type");
    assert_eq!(post(&app, "/oauth/access_token.json").await.ok().header("access-control-allow-origin"), "*");

    app.client = public(&app, "standard").await;
    assert_eq!(app.open("read", &query).await.param("error").unwrap(), "invalid_request");
}
