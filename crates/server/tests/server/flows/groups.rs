//! Groups, operator-set claims, and apps that only some groups may use.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::flows::site::{CALLBACK, Site, id_claims, jwt_part};

on_both_stores!(
    released_groups_and_claims_are_everywhere_and_current,
    a_write_that_would_not_fit_or_would_pose_is_refused,
    only_members_log_in_and_refresh,
    a_scope_named_groups_that_shares_an_attribute_keeps_its_meaning,
);

const SCOPE: &str = "openid groups org";

async fn start(backend: Backend, more: Value) -> Site {
    let site = Site::start(backend, json!({"scopes": ["openid", "read", "groups", "org"]})).await;
    site.server.admin("PATCH", &format!("/clients/{}", site.client.id), more).await.ok();
    site.server.admin("PUT", "/scopes/org", json!({"claims": ["tenant", "plan"]})).await.ok();
    change(&site, json!({"groups": ["staff"], "claims": {"tenant": {"id": 7}, "private": true}})).await.ok();
    site
}

async fn change(site: &Site, fields: Value) -> Reply {
    site.server.admin("PATCH", "/users/alice", fields).await
}

async fn userinfo(site: &Site, tokens: &Reply) -> Value {
    Reply::to(site.server.request(Method::GET, "/oauth/userinfo").bearer_auth(tokens.access_token())).await.ok().json
}

/// What the ID token, the access token, introspection and userinfo agree on.
async fn released(site: &Site, tokens: &Reply) -> Value {
    let introspected = site.client.introspect(tokens.access_token()).await.json;
    let places = [id_claims(tokens), jwt_part(tokens.access_token(), 1), introspected, userinfo(site, tokens).await];
    let seen = places.map(|claims| json!([claims["groups"], claims["tenant"], claims["plan"], claims["private"]]));
    assert!(seen.iter().all(|one| *one == seen[0]), "{seen:?}");
    seen[0].clone()
}

async fn released_groups_and_claims_are_everywhere_and_current(backend: Backend) {
    let site = start(backend, json!({})).await;
    site.server.admin("PATCH", "/scopes/org", json!({"attributes": ["plan"]})).await.ok();
    site.server.admin("PUT", "/scopes/read", json!({"attributes": ["plan"]})).await.ok();
    change(&site, json!({"attributes": {"plan": "typed by the user"}})).await.ok();
    let first = site.server.mint(&site.client, "alice", SCOPE).await;
    assert_eq!(released(&site, &first).await, json!([["staff"], {"id": 7}, null, null]));
    let without = site.server.mint(&site.client, "alice", "openid read").await;
    assert_eq!(released(&site, &without).await, json!([null, null, null, null]));

    change(&site, json!({"groups": [], "claims": {"plan": "gold"}})).await.ok();
    assert_eq!(site.client.introspect(first.access_token()).await.json["groups"], json!([]));
    let second = site.client.refresh(first.refresh_token()).await.ok();
    assert_eq!(released(&site, &second).await, json!([[], null, "gold", null]));

    let rows = json!([{"id": "bob", "username": "bob", "groups": ["ops"], "claims": {"plan": "free"}}]);
    site.server.admin("POST", "/imports/users", json!({"rows": rows})).await.ok();
    assert_eq!(
        released(&site, &site.server.mint(&site.client, "bob", SCOPE).await).await,
        json!([["ops"], null, "free", null])
    );
}

async fn a_write_that_would_not_fit_or_would_pose_is_refused(backend: Backend) {
    let site = start(backend, json!({"access_token_alg": "RS256"})).await;
    for name in
        ["sub", "SUB", "aud", "scope", "cnf", "groups", "active", "tw_wallet", "tw_new", "email_verified", "ſub"]
    {
        change(&site, json!({"claims": {name: "x"}})).await.assert_problem(400, "claim");
        site.server.admin("PUT", "/scopes/org", json!({"claims": [name]})).await.assert_problem(400, "claim");
    }
    change(&site, json!({"groups": ["a\nb"]})).await.assert_problem(400, "groups");
    let groups: Vec<String> = (0..200).map(|number| format!("group-{number:011}")).collect();
    change(&site, json!({"groups": groups, "claims": {"plan": "x".repeat(85)}}))
        .await
        .assert_problem(400, "4096 bytes");
    change(&site, json!({"groups": groups, "claims": {"plan": "x".repeat(84)}})).await.ok();
    let tokens = site.server.mint(&site.client, "alice", SCOPE).await;
    assert_eq!(released(&site, &tokens).await[0], json!(groups));
    assert!(tokens.access_token().len() < 7000);
}

async fn only_members_log_in_and_refresh(backend: Backend) {
    let site = start(backend, json!({"allowed_groups": ["staff", "ops"]})).await;
    site.add_user("bob").await;
    site.server.admin("PUT", "/scopes/groups", json!({"required": true})).await.ok();
    let lacking =
        site.server.client(json!({"scopes": ["openid"], "redirect_uris": [CALLBACK], "consent": "skip"})).await;
    let params = [("response_type", "code"), ("client_id", lacking.id.as_str()), ("scope", "openid groups")];
    site.signed_in("bob").await.authorize(&params).await.code();
    let (alice, bob) = (site.signed_in("alice").await, site.signed_in("bob").await);
    assert_eq!(site.authorize(&bob, &[]).await.param("error").unwrap(), "access_denied");
    let mint = json!({"client_id": site.client.id, "subject": "bob"});
    site.server.admin("POST", "/sessions", mint).await.assert_problem(400, "allowed_groups");

    let (tokens, unspent) = (site.tokens(&site.authorize(&alice, &[]).await).await, site.authorize(&alice, &[]).await);
    let exchange = "urn:ietf:params:oauth:grant-type:token-exchange";
    let other = json!({"grant_types": [exchange], "exchange_from": [site.client.id], "allowed_groups": ["ops"]});
    let kind = ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token");
    let exchanged = site
        .server
        .client(other)
        .await
        .token(&[("grant_type", exchange), kind, ("subject_token", tokens.access_token())])
        .await;
    exchanged.assert_error(400, "invalid_request", "allowed_groups");

    change(&site, json!({"groups": ["Staff"]})).await.ok();
    site.client.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "allowed_groups");
    assert!(!site.client.is_active(tokens.access_token()).await);
    let redeemed = site.client.token(&[("grant_type", "authorization_code"), ("code", &unspent.code())]).await;
    redeemed.assert_error(400, "invalid_grant", "allowed_groups");
    assert_eq!(change(&site, json!({"groups": ["ops", "ops"]})).await.json["groups"], json!(["ops"]));
    site.client.refresh(tokens.refresh_token()).await.ok();
}

async fn a_scope_named_groups_that_shares_an_attribute_keeps_its_meaning(backend: Backend) {
    let site = start(backend, json!({})).await;
    site.server.admin("PUT", "/scopes/groups", json!({"attributes": ["groups", "team"]})).await.ok();
    change(&site, json!({"attributes": {"groups": "typed"}})).await.ok();
    let params = [("response_type", "code"), ("client_id", site.client.id.as_str()), ("scope", SCOPE)];
    let tokens = site.tokens(&site.signed_in("alice").await.authorize(&params).await).await;
    assert_eq!(json!([id_claims(&tokens)["groups"], userinfo(&site, &tokens).await["groups"]]), json!([null, "typed"]));
    site.server.admin("PATCH", "/scopes/groups", json!({"attributes": []})).await.ok();
    assert_eq!(userinfo(&site, &tokens).await["groups"], json!(["staff"]));
}
